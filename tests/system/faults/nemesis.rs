//! Two front ends and two agents with a proxy on every link, and the faults that befall them.

use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;
use tokio::time::sleep;

use super::rig::{Cluster, Proxy, Slapd, urls};
use crate::harness::*;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    KillFrontEnd,
    StopFrontEnd,
    FreezeFrontEnd,
    KillAgent,
    FreezeAgent,
    KillSlapd,
    FreezeSlapd,
    CutLdap,
    StallLdap,
    CutAgentLdap,
    CutSoap,
    StallSoap,
    CutDiameter,
    SilenceDiameter,
}

impl Fault {
    pub const ALL: [Self; 14] = [
        Self::KillFrontEnd,
        Self::StopFrontEnd,
        Self::FreezeFrontEnd,
        Self::KillAgent,
        Self::FreezeAgent,
        Self::KillSlapd,
        Self::FreezeSlapd,
        Self::CutLdap,
        Self::StallLdap,
        Self::CutAgentLdap,
        Self::CutSoap,
        Self::StallSoap,
        Self::CutDiameter,
        Self::SilenceDiameter,
    ];
}

/// A front end and an agent, as on one machine.
pub struct Site {
    front_end: Hss,
    agent: Hss,
    pub diameter: Proxy,
    ldap: Proxy,
    agent_ldap: Proxy,
    notify: Proxy,
    subscribe: Proxy,
}

impl Site {
    pub async fn pair(cluster: &Cluster) -> [Self; 2] {
        let mut sites = [Self::new(cluster, "a").await, Self::new(cluster, "b").await];
        let agents = urls(&[sites[0].subscribe.address, sites[1].subscribe.address], "http");
        for site in &mut sites {
            site.front_end.set("ud.subscribe-url", &agents);
            Cluster::start_agent(&mut site.agent).await;
            site.front_end.start().await;
        }
        sites
    }

    async fn new(cluster: &Cluster, name: &str) -> Self {
        let (front_end, agent) = (cluster.front_end(name), cluster.agent(&format!("agent-{name}"), false));
        let (ldap, agent_ldap) = (Proxy::to(front_end.ldap).await, Proxy::to(agent.ldap).await);
        let (notify, subscribe) = (Proxy::to(front_end.notify).await, Proxy::to(agent.agent).await);
        Self {
            diameter: Proxy::to(front_end.sh).await,
            front_end: front_end
                .with("ud.ldap", urls(&[ldap.address], "ldap"))
                .with("ud.notify-url", format!("\"http://{}/\"", notify.address)),
            agent: agent.with("ud.ldap", urls(&[agent_ldap.address], "ldap")),
            ldap,
            agent_ldap,
            notify,
            subscribe,
        }
    }

    /// Returns once the fault is lifted. What it set off may last longer, and meet the next.
    pub async fn suffer(&mut self, fault: Fault, slapd: &Slapd, lasting: Duration) {
        let wait = sleep(lasting);
        match fault {
            Fault::KillFrontEnd | Fault::StopFrontEnd => {
                self.front_end
                    .stop(if matches!(fault, Fault::KillFrontEnd) { Signal::KILL } else { Signal::TERM })
                    .await;
                wait.await;
                self.front_end.start().await;
            }
            Fault::KillAgent => {
                self.agent.stop(Signal::KILL).await;
                wait.await;
                Cluster::start_agent(&mut self.agent).await;
            }
            Fault::KillSlapd => {
                slapd.kill();
                wait.await;
                slapd.start().await;
            }
            Fault::FreezeFrontEnd => freeze(|signal| self.front_end.signal(signal), wait).await,
            Fault::FreezeAgent => freeze(|signal| self.agent.signal(signal), wait).await,
            Fault::FreezeSlapd => freeze(|signal| slapd.signal(signal), wait).await,
            Fault::CutLdap => during(&[&self.ldap], Proxy::cut, wait).await,
            Fault::StallLdap => during(&[&self.ldap], Proxy::stall, wait).await,
            Fault::CutAgentLdap => during(&[&self.agent_ldap], Proxy::cut, wait).await,
            Fault::CutSoap => during(&[&self.notify, &self.subscribe], Proxy::cut, wait).await,
            Fault::StallSoap => during(&[&self.notify, &self.subscribe], Proxy::stall, wait).await,
            Fault::CutDiameter => during(&[&self.diameter], Proxy::cut, wait).await,
            Fault::SilenceDiameter => {
                self.diameter.stall();
                wait.await;
                during(&[&self.diameter], Proxy::cut, sleep(Duration::from_millis(100))).await;
            }
        }
    }
}

async fn freeze(signal: impl Fn(Signal), wait: impl Future) {
    signal(Signal::STOP);
    wait.await;
    signal(Signal::CONT);
}

async fn during(links: &[&Proxy], harm: fn(&Proxy), wait: impl Future) {
    links.iter().copied().for_each(harm);
    wait.await;
    links.iter().copied().for_each(Proxy::mend);
}

/// Every kind in a shuffled round, each with its site and length. One in twelve outlasts deadlines or leases.
pub fn schedule(seed: u64) -> impl Iterator<Item = (Fault, usize, Duration)> {
    let mut rng = Rng::with_seed(seed);
    let round = move || {
        let mut faults = Fault::ALL;
        rng.shuffle(&mut faults);
        faults.map(|fault| {
            let millis = if rng.u8(..12) == 0 { rng.u64(3000..10_000) } else { rng.u64(50..1000) };
            (fault, rng.usize(..2), Duration::from_millis(millis))
        })
    };
    std::iter::repeat_with(round).flatten()
}
