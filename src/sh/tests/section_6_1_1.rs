//! Sh-Pull.

use super::harness::*;

#[test]
fn checks_run_in_order() {
    let mut hss = Hss::new();
    let stranger = [user_name(PHONE)];
    assert_eq!(hss.pull(NOBODY, 25, &stranger).result(), USER_DATA_CANNOT_BE_READ);
    assert_eq!(hss.pull(NOBODY, 18, &stranger).result(), USER_UNKNOWN);
    assert_eq!(hss.pull(BOB, 18, &stranger).result(), IDENTITIES_DONT_MATCH);
    assert_eq!(hss.pull(BOB, 18, &[]).result(), OPERATION_NOT_ALLOWED);
}

#[test]
fn an_unknown_user_is_named_as_looked_up() {
    let mut message = request(UDR, ALICE, &[reference(11)]);
    let group = message.avps.iter_mut().find(|avp| avp.is(&sh::USER_IDENTITY)).unwrap();
    *group = sh::USER_IDENTITY.group(&[sh::PUBLIC_IDENTITY.text("TEL:+1-555-9;cpc=x")]);
    assert_eq!(Hss::new().serve(&message).0.text(&base::ERROR_MESSAGE), Some("no subscriber has tel:+15559"));
}

#[test]
fn user_name_is_an_impi_or_imsi_of_that_very_identity() {
    let mut hss = Hss::new();
    for name in [PHONE, "001010000000001", "alice-phone@IMS.example.org"] {
        assert_eq!(hss.pull(ALICE, 32, &[user_name(name)]).texts("IMSI"), ["001010000000001"]);
    }
    assert_eq!(hss.pull(ALICE, 11, &[user_name(TABLET)]).texts("IMSUserState"), ["1"]);
    assert_eq!(hss.pull(WORK, 11, &[user_name(PHONE)]).result(), IDENTITIES_DONT_MATCH);
    assert_eq!(hss.pull(ALICE_NUMBER, 32, &[user_name(TABLET)]).result(), IDENTITIES_DONT_MATCH);
}

#[test]
fn a_shared_identity_must_name_its_private_identity() {
    let mut hss = Hss::new();
    assert_eq!(hss.pull(ALICE, 32, &[]).result(), OPERATION_NOT_ALLOWED);
    assert_eq!(hss.pull(ALICE, 33, &[]).texts("IMSPrivateUserIdentity"), [PHONE, TABLET]);
    assert_eq!(hss.pull(ALICE, 22, &[user_name(PHONE)]).result(), OPERATION_NOT_ALLOWED);
}

#[test]
fn identity_sets() {
    let mut hss = Hss::new();
    let cases: [(&str, u32, &[&str]); 9] = [
        (ALICE, 0, &[ALICE, TEL, FAMILY, WORK]),
        (ALICE, 1, &[ALICE, TEL, FAMILY]),
        (ALICE, 2, &[ALICE, TEL, FAMILY]),
        (ALICE, 3, &[ALICE, TEL]),
        (WORK, 0, &[ALICE, WORK]),
        (WORK, 2, &[WORK]),
        (ALICE_NUMBER, 0, &[ALICE, TEL, FAMILY]),
        (PSI, 2, &[PSI]),
        (ROOM, 0, &[PSI, ROOM]),
    ];
    for (user, number, expected) in cases {
        assert_eq!(hss.pull(user, 10, &[set(number)]).texts("PublicIdentifiers/IMSPublicIdentity"), expected);
    }
    assert_eq!(hss.pull(ALICE, 10, &[]).content(), hss.pull(ALICE, 10, &[set(0)]).content());
    assert!(hss.pull(PSI, 10, &[set(1)]).is_empty_success());
    for (user, number) in [(BOB_NUMBER, 2), (BOB_NUMBER, 3), (PSI, 3)] {
        assert_eq!(hss.pull(user, 10, &[set(number)]).result(), OPERATION_NOT_ALLOWED);
    }
}

#[test]
fn several_identity_sets_need_notif_eff_and_are_named() {
    let mut hss = Hss::new();
    let bob = format!("<IMSPublicIdentity>{BOB}</IMSPublicIdentity>");
    let sets = format!("<RegisteredIdentities></RegisteredIdentities><AliasIdentities>{bob}</AliasIdentities>");
    assert_eq!(hss.pull(BOB, 10, &[set(3), set(1), notif_eff()]).content(), Some(&*extended(1, &sets)));
    assert_eq!(hss.pull(BOB, 10, &[set(3), set(1)]).failure(), (ResultCode::AVP_OCCURS_TOO_MANY_TIMES, 708));
}

#[test]
fn a_wildcard_is_named_once() {
    let mut hss = Hss::new();
    let identities = hss.pull(EXTENSION, 10, &[]);
    assert_eq!(identities.texts("PublicIdentifiers/Extension/IdentityType"), ["3"]);
    assert_eq!(identities.texts("PublicIdentifiers/Extension/Extension/WildcardedIMPU"), [EXTENSIONS]);
    assert_eq!(identities.0.text(&sh::WILDCARDED_IMPU), None);
    assert_eq!(hss.pull(EXTENSION, 11, &[]).0.text(&sh::WILDCARDED_IMPU), Some(EXTENSIONS));
    assert_eq!(hss.pull(ROOM, 12, &[]).0.text(&sh::WILDCARDED_PUBLIC_IDENTITY), Some(ROOMS));
    let given = hss.pull(ROOM, 12, &[sh::WILDCARDED_PUBLIC_IDENTITY.text(ROOMS)]);
    assert_eq!((given.result(), given.0.text(&sh::WILDCARDED_PUBLIC_IDENTITY)), (OK, None));
}

#[test]
fn a_given_wildcard_decides_only_if_it_matches() {
    let mut hss = Hss::new();
    let distinct =
        PublicProfile { kind: IdentityKind::Psi, active: Some(false), ..PublicProfile::new(ROOM.parse().unwrap()) };
    hss.subscribers[2].public_identities.push(distinct);
    let rooms = [sh::WILDCARDED_PUBLIC_IDENTITY.text(ROOMS)];
    assert_eq!(hss.pull(ROOM, 18, &[]).texts("PSIActivation"), ["0"]);
    assert_eq!(hss.pull(ROOM, 18, &rooms).texts("PSIActivation"), ["1"]);
    assert_eq!(hss.pull(NOBODY, 18, &rooms).result(), USER_UNKNOWN);
}

#[test]
fn markers_need_notif_eff_and_some_data() {
    let mut hss = Hss::new();
    hss.subscribers[0].scscf = None;
    let absent = [&[12, 13, 14, 17, 22, 27, 28].map(reference)[..], &every_key()].concat();
    assert!(hss.pull(WORK, 0, &absent).is_empty_success());
    let absent = [absent, vec![notif_eff()]].concat();
    assert!(hss.pull(WORK, 0, &absent).is_empty_success());

    let srvcc = extended(1, "<STN-SR></STN-SR>");
    let ims = extended(3, &format!("<IPv4Address></IPv4Address>{srvcc}"));
    let expected = [
        "<PublicIdentifiers></PublicIdentifiers>",
        &repository(MMTEL, 0, None),
        &ims_data(0, &format!("<SCSCFName></SCSCFName><IFCs></IFCs><IMSUserState>0</IMSUserState>{ims}")),
        "<CSLocationInformation></CSLocationInformation>",
    ];
    assert_eq!(hss.pull(WORK, 11, &[absent, vec![reference(0)]].concat()).content(), Some(&*expected.concat()));
    assert_eq!(hss.pull(WORK, 11, &[reference(12)]).texts("SCSCFName"), [""; 0]);
}

#[test]
fn the_commonest_pulls_need_no_further_part() {
    for number in [10, 11, 12, 16] {
        let decoded = Request::decode(&request(UDR, ALICE, &[reference(number)]), Dialect::Current).unwrap();
        assert_eq!(Parts { states: false, basics: false, ..decoded.parts() }, Parts::default());
    }
}

#[test]
fn an_answer_too_long_for_diameter_is_refused() {
    let mut hss = Hss::new();
    let large = |service: &str| RepositoryData { service: service.into(), sequence: 0, data: "x".repeat(16 << 20) };
    hss.public(BOB).repository_data.push(large("a"));
    assert_eq!(hss.pull(BOB, 0, &[service("a")]).result(), ResultCode::UNABLE_TO_COMPLY);
}
