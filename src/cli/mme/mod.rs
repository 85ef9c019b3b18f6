//! `mme`: a simulated MME or SGSN, for trying `[s6a]` without a network.

mod devices;

use std::io::{Write, stdout};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tokio::sync::mpsc::Receiver;
use tokio::task::JoinSet;

use super::interrupt::Interrupts;
use super::tls::Tls;
use crate::config::Config;
use crate::diameter::{Application, AvpList, Client, ClientSettings, Endpoint, Message, dictionary as base};
use crate::s6a::{self, Identity, IdrFlags, dictionary as avp};
use crate::subscriber::{Msisdn, NodeKind};

const ANSWER_TIME: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
pub struct Command {
    /// JSON with what to answer for each IMSI; it is read again for each IDR
    #[arg(required_unless_present = "notify")]
    file: Option<PathBuf>,
    /// Send a NOR that says that this device is reachable; without FILE, end after it
    #[arg(long, value_name = "IMSI")]
    notify: Option<String>,
    /// Be an SGSN
    #[arg(long)]
    sgsn: bool,
    /// The HSS or relay, as tcp://, tls:// or sctp://HOST:PORT [default: from diameter.listen]
    #[arg(long, value_name = "URL")]
    connect: Option<Endpoint>,
    /// The node to be [default: the first [[serving-node]]]
    #[arg(long, value_name = "HOST")]
    origin_host: Option<String>,
    /// Its realm [default: diameter.origin-realm]
    #[arg(long, value_name = "REALM")]
    origin_realm: Option<String>,
    #[command(flatten)]
    tls: Tls,
}

#[derive(Clone)]
struct Simulator {
    client: Client,
    own: Identity,
    kind: NodeKind,
}

impl Command {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        self.file.as_deref().map(devices::read).transpose()?;
        let (simulator, idrs) = self.connect(config).await?;
        let outcome = async {
            if let Some(imsi) = &self.notify {
                simulator.notify(imsi).await?;
            }
            let Some(file) = &self.file else { return Ok(()) };
            let mut interrupts = Interrupts::catch()?;
            eprintln!("Answering as {}. Ctrl-C ends it.", simulator.own.host);
            interrupts.run(simulator.serve(file, idrs)).await.unwrap_or(Ok(()))
        };
        let outcome = outcome.await;
        simulator.client.close().await;
        outcome
    }

    async fn connect(&self, config: &Config) -> anyhow::Result<(Simulator, Receiver<Message>)> {
        let listener = config.diameter.listen.iter().min_by_key(|each| each.is_tls() != self.tls.has_certificate());
        let endpoint = self.connect.clone().or_else(|| listener.map(Endpoint::to_local));
        let endpoint = endpoint.context("diameter.listen is empty; give --connect tcp://HOST:PORT")?;
        let host = self.origin_host.clone().or_else(|| Some(config.serving_nodes.first()?.host.clone()));
        let host = host.context("the configuration has no [[serving-node]] to act as; give --origin-host")?;
        let own = Identity { host, realm: self.origin_realm.as_ref().unwrap_or(&config.diameter.origin_realm).clone() };
        let settings = ClientSettings {
            origin_host: own.host.clone(),
            origin_realm: own.realm.clone(),
            application: Application { commands: &[s6a::IDR], ..avp::APPLICATION },
            tls: self.tls.client(config, &endpoint)?,
            timeout: ANSWER_TIME,
        };
        let connected = Client::connect(&endpoint, &settings).await;
        let (client, idrs) = connected
            .with_context(|| format!("no link to {endpoint}, which needs [s6a] and must admit {}", own.host))?;
        Ok((Simulator { client, own, kind: if self.sgsn { NodeKind::Sgsn } else { NodeKind::Mme } }, idrs))
    }
}

impl Simulator {
    async fn serve(&self, file: &Path, mut idrs: Receiver<Message>) -> anyhow::Result<()> {
        let mut answering = JoinSet::new();
        while let Some(idr) = idrs.recv().await {
            while answering.try_join_next().is_some() {}
            let (simulator, file) = (self.clone(), file.to_owned());
            answering.spawn(async move {
                if let Err(error) = simulator.answer(&file, &idr).await {
                    eprintln!("note: {error:#}");
                }
            });
        }
        bail!("the Diameter link has closed")
    }

    async fn answer(&self, file: &Path, idr: &Message) -> anyhow::Result<()> {
        let imsi = idr.text(&base::USER_NAME).unwrap_or_default();
        let flags = idr.avps.find(&avp::IDR_FLAGS).and_then(|flags| flags.as_u32().ok());
        let flags = IdrFlags::from_bits_truncate(flags.unwrap_or(0));
        let device = devices::read(file)?.remove(imsi);
        let result = device.as_ref().map_or(s6a::USER_UNKNOWN, devices::SimulatedDevice::result);
        let device = device.unwrap_or_default();
        tokio::time::sleep(device.delay).await;
        let avps = if result.is_success() { device.answer_avps(flags, self.kind) } else { Vec::new() };
        self.client.answer(s6a::answer(idr, &self.own, result, avps)).await;
        let mut asked: Vec<String> =
            flags.iter_names().map(|(name, _)| name.to_lowercase().replace('_', "-")).collect();
        asked.extend(stn_sr(idr).map(|number| format!("stn-sr={number}")));
        writeln!(stdout(), "IDR {} {}: {result}", imsi.escape_debug(), asked.join(","))?;
        if let Some(pause) = device.reachable_after.filter(|_| flags.contains(IdrFlags::REACHABILITY)) {
            tokio::time::sleep(pause).await;
            self.notify(imsi).await?;
        }
        Ok(())
    }

    async fn notify(&self, imsi: &str) -> anyhow::Result<()> {
        let nor =
            s6a::reachability_report(self.client.session_id(), &self.own, self.client.peer_realm(), imsi, self.kind);
        let answer = self.client.request(nor).await.context("the NOR")?;
        let result = answer.result().context("the NOA has no result")?;
        let reason = answer.text(&base::ERROR_MESSAGE).unwrap_or_default();
        ensure!(result.is_success(), "the NOR got {result}: {}", reason.escape_debug());
        Ok(writeln!(stdout(), "NOR {}: {result}", imsi.escape_debug())?)
    }
}

fn stn_sr(idr: &Message) -> Option<Msisdn> {
    let data = idr.avps.find(&avp::SUBSCRIPTION_DATA)?.as_group().ok()?;
    Msisdn::from_tbcd(&data.find(&avp::STN_SR)?.data).ok()
}
