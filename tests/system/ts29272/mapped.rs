//! Serving nodes on an operator's own tree, which has no place for what hss-fe has to write.

use super::mme::*;

const GINA: &str = "sip:gina@ims.example.org";
const GINAS_IMSI: &str = "001010000001001";

#[tokio::test]
async fn the_mapped_node_is_asked_told_and_heard() {
    let hss = with_s6a(Hss::mapped("carrier")).started().await;
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.update(GINA, 27, &sh::client::stn_sr_document("1234")).await.code(), OK);
    let mut mme = Mme::connect(&hss, "mme1").await;
    let data = s6a_avp::SUBSCRIPTION_DATA.group(&[s6a_avp::STN_SR.bytes(vec![0x21, 0x43])]);
    assert!(mme.serve(&[]).await.avps.contains(&data));

    let supported = [s6a_avp::VOICE_OVER_PS.u32(1)];
    let (answer, idr) = tokio::join!(as1.pull(GINA, 26, &[]), mme.serve(&supported));
    assert_eq!(
        (idr.text(&base::USER_NAME), answer.texts("IMSVoiceOverPSSessionSupport")),
        (Some(GINAS_IMSI), vec!["1"])
    );

    let before = hss.ldapsearch("provisioning", "o=carrier,dc=hss", "(objectClass=*)").await;
    for _ in 0..2 {
        assert_eq!(as1.subscribe(GINA, 25, &[]).await.code(), OK);
        assert_eq!(flags(&mme.serve(&[]).await), 0x01);
        assert_eq!(as1.subscribe(GINA, 25, &[]).await.code(), OK);
        tokio::join!(mme.stays_quiet(), as1.stays_quiet());
        assert_eq!(mme.notify(GINAS_IMSI).await, OK);
        assert_eq!(as1.push().await.texts("UEIPReachabilityMME"), ["0"]);
    }
    assert_eq!(hss.ldapsearch("provisioning", "o=carrier,dc=hss", "(objectClass=*)").await, before);
    assert_eq!(mme.notify("001019999999999").await, 5001);
}

#[tokio::test]
async fn a_mapping_that_cannot_find_an_imsi_does_not_call_it_unknown() {
    let hss = with_s6a(Hss::mapped("people")).started().await;
    assert_eq!(Mme::connect(&hss, "mme1").await.notify(GINAS_IMSI).await, 5012);
}
