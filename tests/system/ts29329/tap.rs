//! A peer's link, recorded.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::process::Command;

use crate::harness::*;

#[derive(Clone)]
pub struct Frame {
    pub to_hss: bool,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Default)]
pub struct Tap(Arc<Mutex<Vec<Frame>>>);

impl Tap {
    pub async fn connect(hss: &Hss, name: &str) -> (Self, AppServer) {
        let (tap, address) = Self::open(hss).await;
        (tap, AppServer::connect(&format!("tcp://{address}"), name, None).await.unwrap())
    }

    /// Takes one connection at the address that it gives.
    pub async fn open(hss: &Hss) -> (Self, SocketAddr) {
        let (tap, address) = (Self::default(), fresh_address());
        let (listener, mut far) =
            (TcpListener::bind(address).await.unwrap(), TcpStream::connect(hss.sh).await.unwrap());
        let recorder = tap.clone();
        tokio::spawn(async move {
            let (mut near, _) = listener.accept().await.unwrap();
            let ((from_server, to_server), (from_hss, to_hss)) = (near.split(), far.split());
            tokio::join!(recorder.copy(from_server, to_hss, true), recorder.copy(from_hss, to_server, false));
        });
        (tap, address)
    }

    async fn copy(&self, mut from: impl AsyncRead + Unpin, mut to: impl AsyncWrite + Unpin, to_hss: bool) {
        while let Some(bytes) = read_frame(&mut from).await {
            self.0.lock().unwrap().push(Frame { to_hss, bytes: bytes.clone() });
            _ = to.write_all(&bytes).await;
        }
    }

    pub fn frames(&self) -> Vec<Frame> {
        self.0.lock().unwrap().clone()
    }
}

/// What tshark prints of these frames, as one TCP connection.
pub async fn dissect(hss: &Hss, frames: &[Frame], arguments: &[&str]) -> String {
    let line = |frame: &Frame| {
        let hex: String = frame.bytes.iter().map(|byte| format!(" {byte:02x}")).collect();
        format!("{} 000000{hex}\n", if frame.to_hss { 'I' } else { 'O' })
    };
    let (dump, capture) = (hss.write("sh.txt", frames.iter().map(line).collect::<String>()), hss.path("sh.pcapng"));
    Ran::of(Command::new("text2pcap").args(["-D", "-T", "40000,3868", &dump]).arg(&capture), "").await.ok();
    Ran::of(Command::new("tshark").args(["-n", "-r"]).arg(&capture).args(arguments), "").await.ok()
}

pub async fn read_frame(stream: &mut (impl AsyncRead + Unpin)) -> Option<Vec<u8>> {
    let start = stream.read_u32().await.ok()?;
    let mut frame = start.to_be_bytes().to_vec();
    frame.resize(start as usize & 0xff_ffff, 0);
    stream.read_exact(&mut frame[4..]).await.ok()?;
    Some(frame)
}
