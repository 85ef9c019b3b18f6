//! Dh: the redirect to a user's HSS.

use hss_fe::internals::diameter::{AvpList, Message, dictionary as base};
use serde_json::json;

use crate::harness::*;
use crate::ts29329::tap::{Tap, dissect};

const EAST: &str = "aaa://east.example.org";
const WEST: &str = "aaas://west.example.org:5868;transport=tcp";

/// The hosts, and the seconds for which they may be kept.
fn redirect(Reply(answer): Reply) -> (Vec<String>, Option<u32>) {
    assert_eq!((answer.result().unwrap().code, answer.flags & Message::ERROR), (3006, Message::ERROR));
    let number = |def| answer.avps.find(def).map(|avp| avp.as_u32().unwrap());
    let seconds = number(&base::REDIRECT_MAX_CACHE_TIME);
    assert_eq!(number(&base::REDIRECT_HOST_USAGE), seconds.map(|_| 6));
    (answer.avps.all(&base::REDIRECT_HOST).map(|host| host.as_str().unwrap().to_owned()).collect(), seconds)
}

#[tokio::test]
async fn every_command_is_redirected_by_rule_or_by_subscriber() {
    let rules = format!(
        "[{{ numbers = ['1555'], to = ['{EAST}'] }}, {{ domains = ['example.net'], to = ['{WEST}'], cache-time = '0s' }}]"
    );
    let hss = Hss::new().with("redirect", rules).started().await;
    let (tap, as1) = Tap::connect(&hss, "as1").await;
    assert_eq!(redirect(as1.pull("15559", 10, &[]).await), (vec![EAST.to_owned()], Some(600)));
    assert_eq!(redirect(as1.subscribe("sip:a@example.net", 11, &[]).await), (vec![WEST.to_owned()], None));
    assert_eq!(as1.store("tel:+15559", MMTEL, 0, Some("<a/>")).await, 3006);
    assert_eq!(as1.pull("15550100002", 10, &[]).await.code(), OK);
    assert_eq!(as1.pull("16660", 10, &[]).await.code(), 5001);

    let mut bob = sample("bob");
    bob["served-by"] = json!([WEST, EAST]);
    hss.import(&[bob]).await.ok();
    for reference in [11, 12, 32] {
        assert_eq!(redirect(as1.pull(BOB, reference, &[]).await), (vec![WEST.to_owned(), EAST.to_owned()], Some(600)));
    }
    assert_eq!(as1.store(BOB, "new", 0, Some("<a/>")).await, 3006);
    assert_eq!(as1.subscribe(BOB, 11, &[]).await.code(), 3006);
    let faulty = "!diameter || _ws.malformed || _ws.expert.severity >= warning";
    assert_eq!(dissect(&hss, &tap.frames(), &["-Y", faulty, "-V"]).await, "");
}

#[tokio::test]
async fn the_sh_commands_follow_a_redirect_to_the_first_hss_that_serves() {
    let (holder, absent) = (Hss::sample().await, fresh_address());
    let rule = format!("[{{ domains = ['{REALM}'], to = ['aaa://{absent}', 'aaa://{}'] }}]", holder.sh);
    let mut slf = Hss::new().with("redirect", rule);
    slf.words = vec!["standalone"];
    slf.start().await;
    slf.cli(&["sh", "update", ALICE, "0", "--service", MMTEL, "--data", "<moved/>"]).await.ok();
    let pulled = slf.cli(&["sh", "pull", ALICE, "0", "--service", MMTEL]).await;
    assert!(pulled.stderr.contains(&format!("no link to aaa://{absent}")) && pulled.ok().contains("<moved/>"));
    assert!(slf.cli(&["sh", "pull", ALICE, "11", "--no-redirect"]).await.failure().contains("Redirect hosts: aaa://"));

    let words = ["sh", "watch", ALICE, "12", "--count", "1", "--timeout", "40s"];
    let (watched, ()) = tokio::join!(slf.cli(&words), async {
        let stored = async || holder.ldapsearch("front-end", "ou=subscriptions,dc=hss", "(hssDataReference=12)").await;
        eventually("it subscribes", async || !stored().await.is_empty()).await;
        holder.move_alice("sip:scscf9.ims.example.org").await;
    });
    assert!(watched.ok().contains("scscf9"));
}
