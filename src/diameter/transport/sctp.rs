//! SCTP on Linux: one-to-one sockets (RFC 6458 §4) with multi-homing.

use std::io::{self, Read};
use std::net::{IpAddr, Shutdown, SocketAddr};
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use socket2::{Domain, Protocol, Socket, Type};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};

use super::connection::{Connection, Remote};

/// RFC 6733 §2.1.1.
const DIAMETER_PPID: u32 = 46;
/// A message must fit the send buffer whole. The kernel grants no more than `net.core.wmem_max`.
const WANTED_SEND_BUFFER: usize = 4 << 20;

// Socket options of <linux/sctp.h>.
const NODELAY: i32 = 3;
const DEFAULT_SNDINFO: i32 = 34;
const BINDX_ADD: i32 = 100;
const GET_LOCAL_ADDRS: i32 = 109;
const CONNECTX: i32 = 110;

const SOCKADDR_IN_LEN: usize = size_of::<libc::sockaddr_in>();
const SOCKADDR_IN6_LEN: usize = size_of::<libc::sockaddr_in6>();

pub fn check_support() -> io::Result<()> {
    open(&[]).map(drop)
}

pub fn bind(socket: &Socket, addresses: &[SocketAddr]) -> io::Result<()> {
    set_option(socket, BINDX_ADD, &pack(addresses))
}

pub fn accepted(socket: Socket) -> io::Result<Connection> {
    configure(&socket)?;
    connection(register(socket)?, false)
}

pub async fn dial(addresses: &[SocketAddr]) -> io::Result<Connection> {
    let socket = open(addresses)?;
    match set_option(&socket, CONNECTX, &pack(addresses)) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
        _ => {}
    }
    let socket = register(socket)?;
    // The socket can be writable before its association is up. It has a peer address only after that.
    let established = |socket: &Socket| match socket.take_error()? {
        Some(error) => Err(error),
        None => socket.peer_addr().map_err(|_| io::ErrorKind::WouldBlock.into()),
    };
    socket.async_io(Interest::WRITABLE | Interest::ERROR, established).await?;
    connection(socket, true)
}

pub fn open(addresses: &[SocketAddr]) -> io::Result<Socket> {
    let domain = if addresses.iter().any(SocketAddr::is_ipv6) { Domain::IPV6 } else { Domain::IPV4 };
    let unsupported = "this kernel has no SCTP; load it with `modprobe sctp`, or use tcp://";
    let explain = |error: io::Error| match error.raw_os_error() {
        Some(libc::EPROTONOSUPPORT | libc::ESOCKTNOSUPPORT) => io::Error::new(io::ErrorKind::Unsupported, unsupported),
        _ => error,
    };
    let socket = Socket::new(domain, Type::STREAM, Some(Protocol::SCTP)).map_err(explain)?;
    configure(&socket)?;
    Ok(socket)
}

fn configure(socket: &Socket) -> io::Result<()> {
    socket.set_nonblocking(true)?;
    socket.set_send_buffer_size(WANTED_SEND_BUFFER)?;
    set_option(socket, NODELAY, &1_i32.to_ne_bytes())?;
    // struct sctp_sndinfo: stream 0 and no flags, so that messages stay in order; the PPID; no context.
    set_option(socket, DEFAULT_SNDINFO, &[[0; 4], DIAMETER_PPID.to_be_bytes(), [0; 4], [0; 4]].concat())
}

fn connection(socket: AsyncFd<Socket>, dialled: bool) -> io::Result<Connection> {
    let inner = socket.get_ref();
    let remote = Remote { address: ip(&inner.peer_addr()?)?, dialled, certificates: Vec::new() };
    let (local_addresses, largest_send) = (local_addresses(inner)?, inner.send_buffer_size()?);
    Ok(Connection { stream: Box::new(Association { socket, largest_send, unsent: 0 }), local_addresses, remote })
}

pub fn ip(address: &socket2::SockAddr) -> io::Result<SocketAddr> {
    address.as_socket().ok_or_else(|| io::ErrorKind::AddrNotAvailable.into())
}

/// Sends each Diameter message as one SCTP message, which other stacks rely on.
struct Association {
    socket: AsyncFd<Socket>,
    largest_send: usize,
    /// The rest of a message that is too large for one send.
    unsent: usize,
}

impl AsyncRead for Association {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        loop {
            let mut ready = ready!(self.socket.poll_read_ready(cx))?;
            if let Ok(read) = ready.try_io(|socket| socket.get_ref().read(buffer.initialize_unfilled())) {
                return Poll::Ready(read.map(|count| buffer.advance(count)));
            }
        }
    }
}

impl AsyncWrite for Association {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let message = match (self.unsent, bytes) {
            (0, &[_, high, middle, low, ..]) => u32::from_be_bytes([0, high, middle, low]) as usize,
            (0, _) => bytes.len(),
            (unsent, _) => unsent,
        };
        let piece = &bytes[..message.min(self.largest_send).min(bytes.len())];
        let sent = loop {
            let mut ready = ready!(self.socket.poll_write_ready(cx))?;
            if let Ok(sent) = ready.try_io(|socket| socket.get_ref().send_with_flags(piece, libc::MSG_NOSIGNAL)) {
                break sent?;
            }
        };
        self.unsent = message - sent;
        Poll::Ready(Ok(sent))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.socket.get_ref().shutdown(Shutdown::Write))
    }
}

/// `sockaddr_in` and `sockaddr_in6`, back to back.
fn pack(addresses: &[SocketAddr]) -> Vec<u8> {
    let start = |family: i32, port: u16| [(family as u16).to_ne_bytes(), port.to_be_bytes()].concat();
    let packed = |address: &SocketAddr| match address {
        SocketAddr::V4(v4) => [&start(libc::AF_INET, v4.port())[..], &v4.ip().octets(), &[0; 8]].concat(),
        SocketAddr::V6(v6) => {
            [&start(libc::AF_INET6, v6.port())[..], &[0; 4], &v6.ip().octets(), &v6.scope_id().to_ne_bytes()].concat()
        }
    };
    addresses.iter().flat_map(packed).collect()
}

fn unpack(bytes: &mut &[u8]) -> Option<IpAddr> {
    match i32::from(u16::from_ne_bytes(*bytes.first_chunk()?)) {
        libc::AF_INET => Some(IpAddr::from(*bytes.split_off(..SOCKADDR_IN_LEN)?[4..].first_chunk::<4>()?)),
        libc::AF_INET6 => Some(IpAddr::from(*bytes.split_off(..SOCKADDR_IN6_LEN)?[8..].first_chunk::<16>()?)),
        _ => None,
    }
}

/// RFC 6733 §5.3.5: the peer is told every address of the association.
fn local_addresses(socket: &Socket) -> io::Result<Vec<IpAddr>> {
    // struct sctp_getaddrs: an association, a count, the addresses. Any id but 0 means this socket's association.
    let mut reply = vec![0; 16 << 10];
    reply[..4].copy_from_slice(&1_i32.to_ne_bytes());
    get_option(socket, GET_LOCAL_ADDRS, &mut reply)?;
    let mut packed = &reply[8..];
    Ok(std::iter::from_fn(|| unpack(&mut packed)).collect())
}

#[expect(unsafe_code, reason = "TcpStream takes a short read for an empty socket, which is false of SCTP")]
pub fn register(socket: Socket) -> io::Result<AsyncFd<Socket>> {
    // SAFETY: a Socket owns its one descriptor until it is dropped, and nothing here replaces it.
    Ok(unsafe { AsyncFd::register(socket) }?)
}

#[expect(unsafe_code, reason = "neither std, socket2 nor rustix has the SCTP socket options")]
fn set_option(socket: &Socket, name: i32, value: &[u8]) -> io::Result<()> {
    let (fd, length) = (socket.as_raw_fd(), value.len() as libc::socklen_t);
    // SAFETY: the kernel reads at most `length` bytes of `value`, and only during the call.
    let status = unsafe { libc::setsockopt(fd, libc::IPPROTO_SCTP, name, value.as_ptr().cast(), length) };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

#[expect(unsafe_code, reason = "neither std, socket2 nor rustix has the SCTP socket options")]
fn get_option(socket: &Socket, name: i32, value: &mut [u8]) -> io::Result<()> {
    let (fd, mut length) = (socket.as_raw_fd(), value.len() as libc::socklen_t);
    // SAFETY: the kernel writes at most `length` bytes of `value`, and only during the call.
    let status = unsafe { libc::getsockopt(fd, libc::IPPROTO_SCTP, name, value.as_mut_ptr().cast(), &mut length) };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packed_addresses_have_the_kernels_sizes_and_read_back() {
        let addresses = ["10.0.0.1:3868", "[fd00::1]:3868", "10.0.1.1:3868"].map(|text| text.parse().unwrap());
        let packed = pack(&addresses);
        assert_eq!(packed.len(), 2 * SOCKADDR_IN_LEN + SOCKADDR_IN6_LEN);
        let mut rest = &packed[..];
        assert_eq!(std::iter::from_fn(|| unpack(&mut rest)).collect::<Vec<_>>(), addresses.map(|address| address.ip()));
    }
}
