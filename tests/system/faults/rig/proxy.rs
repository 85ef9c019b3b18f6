//! A TCP link that can be cut, stalled or edited.

use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

use crate::harness::fresh_address;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Open,
    Stalled,
    Muted,
    Cut,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    ToServer,
    ToClient,
}

#[derive(Clone, Copy)]
pub enum Verdict {
    Pass,
    Swallow,
    Close,
    PassAndClose,
}

pub struct Proxy {
    pub address: SocketAddr,
    state: watch::Sender<State>,
    task: JoinHandle<()>,
}

pub fn contains(bytes: &[u8], part: impl AsRef<[u8]>) -> bool {
    bytes.windows(part.as_ref().len()).any(|window| window == part.as_ref())
}

impl Proxy {
    pub async fn to(target: SocketAddr) -> Self {
        Self::editing(target, || |_, _: &mut Vec<u8>| Verdict::Pass).await
    }

    /// Each connection gets an editor of its own, which sees what each read brings: on loopback, whole small messages.
    pub async fn editing<Editor>(target: SocketAddr, editor: impl Fn() -> Editor + Send + 'static) -> Self
    where
        Editor: FnMut(Flow, &mut Vec<u8>) -> Verdict + Send + 'static,
    {
        Self::routing(fresh_address(), move |_| async move { Some(target) }, editor).await
    }

    /// `choose` gives the target for the source of a connection.
    pub async fn routing<Editor, Target>(
        address: SocketAddr,
        choose: impl Fn(SocketAddr) -> Target + Send + 'static,
        editor: impl Fn() -> Editor + Send + 'static,
    ) -> Self
    where
        Editor: FnMut(Flow, &mut Vec<u8>) -> Verdict + Send + 'static,
        Target: Future<Output = Option<SocketAddr>> + Send,
    {
        let (state, watching) = watch::channel(State::Open);
        let listener = TcpListener::bind(address).await.unwrap();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, source)) = listener.accept().await {
                let Some(target) = choose(source).await else { continue };
                while connections.try_join_next().is_some() {}
                let (mut state, relaying) = (watching.clone(), relay(client, target, editor(), watching.clone()));
                connections.spawn(async move {
                    tokio::select! {
                        biased;
                        _ = state.wait_for(|state| *state == State::Cut) => {}
                        _ = relaying => {}
                    }
                });
            }
        });
        Self { address, state, task }
    }

    /// Closes every connection, and each new one. What was stalled is lost.
    pub fn cut(&self) {
        self.state.send_replace(State::Cut);
    }

    /// Holds everything back, to arrive late.
    pub fn stall(&self) {
        self.state.send_replace(State::Stalled);
    }

    /// Passes on what clients send, and holds back the answers.
    pub fn mute(&self) {
        self.state.send_replace(State::Muted);
    }

    pub fn mend(&self) {
        self.state.send_replace(State::Open);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn relay(
    mut client: TcpStream,
    target: SocketAddr,
    mut edit: impl FnMut(Flow, &mut Vec<u8>) -> Verdict,
    mut state: watch::Receiver<State>,
) -> std::io::Result<()> {
    let mut server = TcpStream::connect(target).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (mut up, mut down) = (Vec::with_capacity(1 << 16), Vec::with_capacity(1 << 16));
    loop {
        let (read, flow) = tokio::select! {
            read = client.read_buf(&mut up) => (read?, Flow::ToServer),
            read = server.read_buf(&mut down) => (read?, Flow::ToClient),
        };
        let passes = |state: &State| *state == State::Open || (*state == State::Muted && flow == Flow::ToServer);
        if state.wait_for(passes).await.is_err() || read == 0 {
            return Ok(());
        }
        let (bytes, onward) = if flow == Flow::ToServer { (&mut up, &mut server) } else { (&mut down, &mut client) };
        match edit(flow, bytes) {
            Verdict::Pass => onward.write_all(bytes).await?,
            Verdict::Swallow => {}
            Verdict::Close => return Ok(()),
            Verdict::PassAndClose => return onward.write_all(bytes).await,
        }
        bytes.clear();
    }
}
