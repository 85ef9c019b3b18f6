//! A subtree a subscriber, with aliases and shared profiles. hss-fe writes data and the STN-SR there.

use hss_fe::internals::sh::dictionary as avp;

use super::*;

const GINA: &str = "sip:gina@ims.example.org";
const HUGO: &str = "sip:hugo@ims.example.org";
const GINAS_IMS: &str = "serv=IMS,subId=1001,ou=subscribers,o=carrier,dc=hss";

#[tokio::test]
async fn each_reference_comes_from_its_entry() {
    let hss = Hss::mapped("carrier").started().await;
    let as1 = hss.connect("as1").await;
    let cases = [
        (HUGO, 11, "IMSUserState", "2"),
        (GINA, 12, "SCSCFName", "sip:scscf1.ims.example.org"),
        (GINA, 16, "PrimaryChargingCollectionFunctionName", "aaa://cdf1.ims.example.org"),
        (GINA, 17, "MSISDN", "15550101001"),
        ("15550101002", 27, "STN-SR", "15550100900"),
        (GINA, 32, "IMSI", "001010000001001"),
    ];
    for (user, reference, element, value) in cases {
        assert_eq!(as1.pull(user, reference, &[]).await.texts(element), [value], "{reference}");
    }
    assert_eq!(as1.pull(GINA, 13, &[avp::SERVER_NAME.text(AS1)]).await.texts("Priority"), ["10"]);
    assert_eq!(as1.pull(GINA, 0, &[service(MMTEL)]).await.texts("diversion"), ["off"]);
    for user in ["sip:gina,ou=x@ims.example.org", "sip:a+b=c@ims.example.org", "15550101003"] {
        assert_eq!(as1.pull(user, 12, &[]).await.code(), 5001, "{user}");
    }
}

#[tokio::test]
async fn data_is_written_in_the_carriers_form_and_removed_again() {
    let hss = Hss::mapped("carrier").started().await;
    let (as1, mut as2) = (hss.connect("as1").await, hss.connect("as2").await);
    assert_eq!(as2.subscribe(GINA, 0, &[service(MMTEL)]).await.code(), OK);
    assert_eq!(
        [as1.store(GINA, MMTEL, 7, Some("<on/>")).await, as1.store(GINA, MMTEL, 8, Some("<on/>")).await],
        [5105, OK]
    );
    assert_eq!(as2.push().await.texts("ServiceData"), ["<on/>"]);
    assert_eq!(as1.store(HUGO, "a,b+c", 0, Some("<new/>")).await, OK);
    let tree = hss.dump("o=carrier,dc=hss").await;
    assert!(["carSqn: 8\n", "carData: PG9uLz4=\n", "si: a,b+c\n"].iter().all(|line| tree.contains(line)), "{tree}");
    assert!(!tree.contains("\nhss") && !tree.contains(": hss"), "{tree}");

    assert_eq!([as1.store(GINA, MMTEL, 9, None).await, as1.store(HUGO, "a,b+c", 1, None).await], [OK; 2]);
    assert_eq!(as2.push().await.texts("ServiceData"), [""; 0]);
    assert!(!hss.dump("o=carrier,dc=hss").await.contains("carTransparentData"));
    as2.stays_quiet().await;
}

#[tokio::test]
async fn two_front_ends_give_each_sequence_number_one_winner() {
    let hss = Hss::mapped("carrier").started().await;
    let other = hss.beside("other").started().await;
    let (as1, as2) = (hss.connect("as1").await, other.connect("as2").await);
    for sequence in 8..28 {
        let codes = tokio::join!(
            as1.store(GINA, MMTEL, sequence, Some("<a/>")),
            as2.store(GINA, MMTEL, sequence, Some("<b/>"))
        );
        assert!([(OK, 5105), (5105, OK)].contains(&codes), "{codes:?}");
    }
}

#[tokio::test]
async fn a_change_to_any_entry_of_a_subscriber_is_pushed() {
    let hss = Hss::mapped("carrier").started().await;
    let mut as1 = hss.connect("as1").await;
    for (reference, keys) in [(10, vec![]), (12, vec![]), (0, vec![service(MMTEL)])] {
        assert_eq!(as1.subscribe(GINA, reference, &keys).await.code(), OK);
    }
    hss.replace(GINAS_IMS, "carScscf", &["sip:scscf2.ims.example.org"]).await;
    assert_eq!(as1.push().await.texts("SCSCFName"), ["sip:scscf2.ims.example.org"]);
    hss.replace(&format!("si={MMTEL},impu={GINA},{GINAS_IMS}"), "carData", &["PG9uLz4="]).await;
    assert_eq!(as1.push().await.texts("ServiceData"), ["<on/>"]);

    let added = format!("dn: impu=sip:new@ims.example.org,{GINAS_IMS}\nchangetype");
    hss.ldapmodify(&format!("{added}: add\nobjectClass: carImpu\ncarIrs: 1\ncarBarred: 0\ncarRegState: 2\n"))
        .await
        .ok();
    assert_eq!(as1.push().await.texts("IMSPublicIdentity").len(), 3);
    hss.ldapmodify(&format!("{added}: delete\n")).await.ok();
    assert!(!as1.push().await.texts("IMSPublicIdentity").is_empty());
}

#[tokio::test]
async fn a_shared_profile_is_pushed_to_all_who_name_it_now() {
    let hss = Hss::mapped("carrier").started().await;
    let mut as1 = hss.connect("as1").await;
    for user in [GINA, HUGO] {
        assert_eq!(as1.subscribe(user, 13, &[avp::SERVER_NAME.text(AS1)]).await.code(), OK);
    }
    let (volte, gold) = ("profileId=volte,ou=profiles,o=carrier,dc=hss", "profileId=gold,ou=profiles,o=carrier,dc=hss");
    hss.replace(volte, "carIfc", &[&filter_criterion(11)]).await;
    for _ in 0..2 {
        assert_eq!(as1.push().await.texts("Priority"), ["11"]);
    }
    let entry =
        format!("dn: {gold}\nchangetype: add\nobjectClass: carServiceProfile\ncarIfc: {}\n", filter_criterion(20));
    hss.ldapmodify(&entry).await.ok();
    hss.replace(&format!("impu={GINA},{GINAS_IMS}"), "carProfile", &[gold]).await;
    assert_eq!(as1.push().await.texts("Priority"), ["20"]);
    hss.replace(gold, "carIfc", &[&filter_criterion(21)]).await;
    assert_eq!(as1.push().await.texts("Priority"), ["21"]);
    as1.stays_quiet().await;
}
