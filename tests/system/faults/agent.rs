//! From a change by LDAP to its PNR, with the agent in a process of its own.

use hss_fe::internals::openldap::standalone::Installation;
use rustix::process::Signal;

use super::rig::*;
use crate::harness::*;

const USERS: usize = 2;

struct Stage {
    cluster: Cluster,
    agent: Hss,
    front_end: Hss,
    /// Subscribed to each user's S-CSCF.
    as1: AppServer,
}

impl Stage {
    async fn new() -> Self {
        Self::on(Model::BuiltIn).await
    }

    async fn on(model: Model) -> Self {
        let cluster = Cluster::single_on(model, USERS).await;
        let mut agent = cluster.agent("agent", true);
        Cluster::start_agent(&mut agent).await;
        let front_end = cluster.front_end("a").started().await;
        logs(&agent, "audit done").await;
        let as1 = front_end.connect("as1").await;
        for number in 0..USERS {
            subscribe_to_scscf(&as1, number).await;
        }
        Self { cluster, agent, front_end, as1 }
    }

    async fn moves(&mut self, id: u32) {
        self.cluster.tools.ldapmodify(&move_to("user0", id)).await.ok();
        assert_eq!(self.as1.push().await.texts("SCSCFName"), [scscf(id)]);
    }

    /// Each renewal of its lease stores a cookie from the renewal before, if all up to that is notified.
    async fn wait_for_checkpoint(&self) {
        let mut cookies = std::collections::BTreeSet::new();
        eventually("the agent stores later cookies", async || {
            let state = self.cluster.tools.ldapsearch("agent", "cn=agent,dc=hss", "(hssNotifiedCookie=*)").await;
            cookies.extend(state.lines().filter(|line| line.starts_with("hssSyncCookie")).map(str::to_owned));
            cookies.len() > 3
        })
        .await;
    }

    async fn turn_session_log_on(&self) {
        let slapd = &self.cluster.writers[0];
        let conf = std::fs::read_to_string(&slapd.conf).unwrap();
        std::fs::write(&slapd.conf, conf.replace("syncprov-sessionlog 0", "syncprov-sessionlog 1000")).unwrap();
        slapd.kill();
        slapd.start().await;
        eventually("the agent is back", async || self.agent.log().matches("audit done").count() > 1).await;
    }

    /// Gives the number of subscriptions that its audit sent a Notify for.
    async fn start_agent_again(&mut self) -> usize {
        let earlier = self.agent.log().matches("audit done").count();
        Cluster::start_agent(&mut self.agent).await;
        eventually("the audit ends", async || self.agent.log().matches("audit done").count() > earlier).await;
        self.agent.log().rsplit_once("notified=").unwrap().1.lines().next().unwrap().parse().unwrap()
    }

    /// How many subscriptions the last audit looked at.
    fn audited(&self) -> usize {
        self.agent.log().rsplit_once("subscriptions=").unwrap().1.split(' ').next().unwrap().parse().unwrap()
    }

    async fn change_one_and_delete_the_other(&self) {
        self.cluster.tools.ldapmodify(&move_to("user0", 7)).await.ok();
        self.cluster.tools.cli(&["subscriber", "delete", "user1"]).await.ok();
    }

    async fn hears_of_both(&mut self) {
        let mut pnrs = [self.as1.push().await, self.as1.push().await];
        pnrs.sort_by_key(|pnr| pnr.data().contains("DeletedIdentities"));
        assert_eq!(pnrs[0].texts("SCSCFName"), [scscf(7)]);
        assert!(pnrs[1].data().contains("DeletedIdentities") && pnrs[1].data().contains(&user(1)), "{pnrs:?}");
        self.as1.stays_quiet().await;
        self.moves(8).await;
    }
}

#[tokio::test]
async fn an_ldapmodify_gives_a_pnr_and_a_rolled_back_transaction_gives_none() {
    let mut stage = Stage::new().await;
    stage.moves(1).await;
    let (tools, commit) = (&stage.cluster.tools, ["-E", "!txn=commit"]);
    let failing = move_to("user0", 2) + &move_to("nobody", 2);
    let said = tools.ldap_tool("ldapmodify", "provisioning", &commit, &failing).await.failure();
    assert!(said.contains("No such object"), "{said}");
    stage.as1.stays_quiet().await;
    tools.ldap_tool("ldapmodify", "provisioning", &commit, &move_to("user0", 3)).await.ok();
    assert_eq!(stage.as1.push().await.texts("SCSCFName"), [scscf(3)]);
    stage.as1.stays_quiet().await;
}

#[tokio::test]
async fn the_agent_resumes_after_its_own_death() {
    let mut stage = Stage::new().await;
    stage.agent.stop(Signal::KILL).await;
    stage.change_one_and_delete_the_other().await;
    stage.as1.stays_quiet().await;
    Cluster::start_agent(&mut stage.agent).await;
    stage.hears_of_both().await;
}

#[tokio::test]
async fn a_restarted_agent_notifies_only_what_changed_and_finds_a_deleted_child() {
    let mut stage = Stage::new().await;
    let tools = stage.cluster.tools.beside("tools");
    assert_eq!(stage.as1.store(&user(1), "later", 0, Some("<v/>")).await, OK);
    assert_eq!(stage.as1.subscribe(&user(1), 0, &[service("later")]).await.code(), OK);
    stage.wait_for_checkpoint().await;
    stage.agent.stop(Signal::KILL).await;
    tools.ldapmodify(&move_to("user0", 7)).await.ok();
    assert_eq!(stage.start_agent_again().await, 0);
    assert_eq!(stage.as1.push().await.texts("SCSCFName"), [scscf(7)]);

    stage.agent.stop(Signal::KILL).await;
    let found = tools.ldapsearch("provisioning", &subscriber_dn("user1"), "(hssServiceIndication=later)").await;
    tools.ldapmodify(&format!("{}\nchangetype: delete\n", found.lines().next().unwrap())).await.ok();
    assert_eq!(stage.start_agent_again().await, 1);
    let removal = stage.as1.push().await;
    assert_eq!((removal.texts("ServiceIndication"), removal.texts("ServiceData").len()), (vec!["later"], 0));
}

#[tokio::test]
async fn a_restarted_agent_looks_only_at_what_changed_unless_slapd_has_restarted_too() {
    let mut stage = Stage::new().await;
    stage.turn_session_log_on().await;
    stage.wait_for_checkpoint().await;
    stage.agent.stop(Signal::KILL).await;
    assert_eq!((stage.start_agent_again().await, stage.audited()), (0, 0));

    stage.agent.stop(Signal::KILL).await;
    stage.cluster.tools.cli(&["subscriber", "delete", "user1"]).await.ok();
    assert_eq!((stage.start_agent_again().await, stage.audited()), (1, 1));
    assert!(stage.as1.push().await.data().contains("DeletedIdentities"));

    stage.wait_for_checkpoint().await;
    stage.agent.stop(Signal::KILL).await;
    stage.cluster.tools.cli(&["subscriber", "delete", "user0"]).await.ok();
    stage.cluster.writers[0].kill();
    stage.cluster.writers[0].start().await;
    assert_eq!(stage.start_agent_again().await, 1);
    assert!(stage.as1.push().await.data().contains("DeletedIdentities"));
}

#[tokio::test]
async fn on_a_mapped_tree_too_a_restarted_agent_looks_only_at_what_changed() {
    let mut stage = Stage::on(Model::Carrier).await;
    let tools = stage.cluster.tools.beside("tools");
    let delete_data = async |number| {
        tools.ldapmodify(&format!("dn: {}\nchangetype: delete\n", carrier::data_dn(number))).await.ok();
    };
    for number in 0..USERS {
        subscribe_to_data(&stage.as1, number).await;
    }
    stage.turn_session_log_on().await;
    stage.wait_for_checkpoint().await;
    stage.agent.stop(Signal::KILL).await;
    assert_eq!((stage.start_agent_again().await, stage.audited()), (0, 0));

    stage.agent.stop(Signal::KILL).await;
    tools.replace(&carrier::ims_dn(0), "carScscf", &[&scscf(7)]).await;
    assert_eq!((stage.start_agent_again().await, stage.audited()), (0, 1));
    assert_eq!(stage.as1.push().await.texts("SCSCFName"), [scscf(7)]);

    for (number, restarts_slapd, audited) in [(0, false, 1), (1, true, USERS)] {
        stage.wait_for_checkpoint().await;
        stage.agent.stop(Signal::KILL).await;
        delete_data(number).await;
        if restarts_slapd {
            stage.cluster.writers[0].kill();
            stage.cluster.writers[0].start().await;
        }
        assert_eq!((stage.start_agent_again().await, stage.audited()), (1, audited));
        let removal = stage.as1.push().await;
        assert_eq!((removal.texts("ServiceIndication"), removal.texts("ServiceData").len()), (vec![SERVICE], 0));
    }

    stage.wait_for_checkpoint().await;
    stage.agent.stop(Signal::KILL).await;
    let changed = tools.write("changed.toml", std::fs::read_to_string(carrier::MAPPING).unwrap() + "# changed\n");
    stage.agent = stage.cluster.agent("agent-of-changed", true).with("ud.mapping", format!("{changed:?}"));
    assert_eq!(stage.start_agent_again().await, USERS);
}

#[tokio::test]
async fn a_front_end_gets_no_notify_for_a_pur_whose_pnrs_it_sends_but_for_any_other_write() {
    let mut stage = Stage::new().await;
    subscribe_to_data(&stage.as1, 0).await;
    let (as2, tools) = (stage.front_end.connect("as2").await, &stage.cluster.tools);
    let notifies = async || {
        let metrics = stage.front_end.get("/metrics").await.unwrap().1;
        metrics.lines().find(|line| line.starts_with("hss_fe_notify_duration_seconds_count")).unwrap().to_owned()
    };
    stage.wait_for_checkpoint().await;
    let before = notifies().await;
    assert_eq!(count(&as2, 0, 1).await, OK);
    stage.wait_for_checkpoint().await;
    assert_eq!(notifies().await, before);
    assert_eq!(sequence_of(&stage.as1.push().await), 1);

    // The first has the account of a front end, and the second restores the very value that the PUR has marked.
    let dn = data_dn(&outside(tools), "user0").await;
    for (account, id) in [("front-end", 9), ("provisioning", 1)] {
        let change = format!("dn: {dn}\nchangetype: modify\nreplace: hssServiceData\nhssServiceData: {}\n", value(id));
        tools.ldap_tool("ldapmodify", account, &[], &change).await.ok();
        assert_eq!(stage.as1.push().await.texts("ServiceData"), [value(id)]);
    }
}

#[tokio::test]
async fn a_change_that_no_front_end_has_taken_survives_the_agents_death() {
    let mut stage = Stage::new().await;
    stage.wait_for_checkpoint().await;
    stage.front_end.stop(Signal::KILL).await;
    stage.cluster.tools.ldapmodify(&move_to("user0", 7)).await.ok();
    eventually("it has tried for seconds", async || stage.agent.log().matches("tried again").count() > 5).await;
    stage.agent.stop(Signal::KILL).await;
    stage.front_end.start().await;
    stage.as1 = stage.front_end.connect("as1").await;
    assert_eq!(stage.start_agent_again().await, 0);
    assert_eq!(stage.as1.push().await.texts("SCSCFName"), [scscf(7)]);
}

#[tokio::test]
async fn after_a_bulk_load_the_agent_audits_and_does_not_read_it_all() {
    let mut stage = Stage::new().await;
    stage.wait_for_checkpoint().await;
    stage.front_end.stop(Signal::TERM).await;
    stage.agent.stop(Signal::KILL).await;
    stage.cluster.tools.ldapmodify(&move_to("user0", 7)).await.ok();
    let entry = |number| format!("dn: {}\nobjectClass: hssSubscriber\n\n", subscriber_dn(&format!("new{number}")));
    let ldif: String = (0..21_000).map(entry).collect();
    let slapd = &stage.cluster.writers[0];
    slapd.kill();
    let mut slapadd = tokio::process::Command::from(Installation::find(None).unwrap().tool("add"));
    Ran::of(slapadd.args(["-q", "-w", "-b", "dc=hss", "-f"]).arg(&slapd.conf), &ldif).await.ok();
    slapd.start().await;

    // With no front end to take the first Notify, the queue fills.
    stage.agent.spawn();
    logs(&stage.agent, "too much has changed").await;
    stage.front_end.start().await;
    stage.as1 = stage.front_end.connect("as1").await;
    assert_eq!(stage.as1.push().await.texts("SCSCFName"), [scscf(7)]);
    stage.moves(8).await;
}

#[tokio::test]
async fn the_agent_resumes_after_the_death_of_slapd_and_its_session_log() {
    let mut stage = Stage::new().await;
    stage.agent.signal(Signal::STOP);
    for changes in [true, false] {
        stage.cluster.writers[0].kill();
        stage.cluster.writers[0].start().await;
        if changes {
            stage.change_one_and_delete_the_other().await;
        }
    }
    stage.agent.signal(Signal::CONT);
    stage.hears_of_both().await;
}

#[tokio::test]
async fn a_standby_takes_over_from_a_frozen_agent() {
    let mut stage = Stage::new().await;
    let mut standby = stage.cluster.agent("standby", false);
    Cluster::start_agent(&mut standby).await;
    logs(&standby, "standing by").await;
    stage.agent.signal(Signal::STOP);
    stage.change_one_and_delete_the_other().await;
    stage.hears_of_both().await;
    stage.agent.signal(Signal::CONT);
    logs(&stage.agent, "standing by").await;
    stage.as1.stays_quiet().await;
    standby.stop(Signal::KILL).await;
    stage.moves(9).await;
}

#[tokio::test]
async fn notify_goes_to_another_front_end_when_the_subscribing_one_is_frozen_or_dead() {
    let mut stage = Stage::new().await;
    let other = stage.cluster.tools.beside("b").started().await;
    stage.as1.client.close().await;
    stage.as1 = other.connect("as1").await;
    stage.front_end.signal(Signal::STOP);
    stage.moves(1).await;
    stage.front_end.stop(Signal::KILL).await;
    stage.moves(2).await;
    stage.as1.stays_quiet().await;
}
