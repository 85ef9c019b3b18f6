//! Connections over TCP, TLS and SCTP, all as streams of bytes.

mod connection;
mod sctp;
mod tls;

use std::io;
use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::net::TcpStream;

pub use self::connection::{Connection, Remote, Stream};
pub use self::sctp::check_support as check_sctp_support;
pub use self::tls::{Credentials, certificate_names, client_tls};
use super::endpoint::Endpoint;

const BACKLOG: i32 = 1024;

/// Without TLS, which `secure_as_client` adds.
pub async fn dial(endpoint: &Endpoint) -> io::Result<Connection> {
    let addresses = endpoint.resolve().await?;
    if endpoint.is_sctp() {
        return sctp::dial(&addresses).await;
    }
    over_tcp(TcpStream::connect(&addresses[..]).await?, true)
}

fn over_tcp(stream: TcpStream, dialled: bool) -> io::Result<Connection> {
    stream.set_nodelay(true)?;
    let remote = Remote { address: stream.peer_addr()?, dialled, certificates: Vec::new() };
    Ok(Connection { local_addresses: vec![stream.local_addr()?.ip()], stream: Box::new(stream), remote })
}

pub struct Listener {
    /// As bound: names are resolved, and port 0 is the real port.
    pub endpoint: Endpoint,
    socket: AsyncFd<Socket>,
}

impl Listener {
    /// A name gets a TCP listener for each of its addresses that this machine has. SCTP has one for all.
    pub async fn bind(endpoint: &Endpoint, only_v6: bool) -> io::Result<Vec<Self>> {
        let addresses = endpoint.resolve().await?;
        let (mut listeners, mut failure) = (Vec::new(), None);
        for addresses in addresses.chunks(if endpoint.is_sctp() { addresses.len() } else { 1 }) {
            match Self::bind_one(endpoint, addresses, only_v6) {
                Ok(listener) => listeners.push(listener),
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => return Err(error),
                Err(error) => failure = Some(error),
            }
        }
        failure.filter(|_| listeners.is_empty()).map_or(Ok(listeners), Err)
    }

    fn bind_one(endpoint: &Endpoint, addresses: &[SocketAddr], only_v6: bool) -> io::Result<Self> {
        let tcp = || Socket::new(Domain::for_address(addresses[0]), Type::STREAM.nonblocking(), None);
        let socket = if endpoint.is_sctp() { sctp::open(addresses)? } else { tcp()? };
        socket.set_reuse_address(true)?;
        if addresses.iter().all(SocketAddr::is_ipv6) {
            socket.set_only_v6(only_v6)?;
        }
        if endpoint.is_sctp() {
            sctp::bind(&socket, addresses)?
        } else {
            socket.bind(&addresses[0].into())?
        }
        socket.listen(BACKLOG)?;
        let hosts = addresses.iter().map(|address| address.ip().to_string()).collect();
        let port = sctp::ip(&socket.local_addr()?)?.port();
        Ok(Self { endpoint: Endpoint { scheme: endpoint.scheme, hosts, port }, socket: sctp::register(socket)? })
    }

    /// Without TLS, which `secure_as_server` adds.
    pub async fn accept(&self) -> io::Result<Connection> {
        let (socket, _) = self.socket.async_io(Interest::READABLE, Socket::accept).await?;
        socket.set_nonblocking(true)?;
        if self.endpoint.is_sctp() {
            sctp::accepted(socket)
        } else {
            over_tcp(TcpStream::from_std(socket.into())?, false)
        }
    }
}
