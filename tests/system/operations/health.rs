//! /healthz, /readyz, and what systemd is told.

use rustix::process::Signal;
use tokio::net::UnixDatagram;
use tokio::time::timeout;

use crate::harness::*;

async fn answers(hss: &Hss, path: &str, status: u16, body: &str) {
    let expected = Some((status, format!("{body}\n")));
    eventually(&format!("{path} answers {expected:?}"), async || hss.get(path).await == expected).await;
}

#[tokio::test]
async fn readiness_follows_the_repository_and_health_does_not() {
    let mut hss = Hss::sample().await;
    let (mut front_end, mut agent) = (hss.beside("hss2"), hss.beside("agent2"));
    agent.set("agent.admin-listen", format!("\"{}\"", agent.admin));
    agent.set("agent.listen", format!("\"{}\"", fresh_address()));
    agent.words = vec!["udr-agent"];
    assert!(hss.stop(Signal::TERM).await.success());
    front_end.spawn();
    agent.spawn();
    for is_up in [false, true, false] {
        if is_up {
            hss.start().await;
        }
        for process in [&front_end, &agent] {
            let (status, body) = if is_up { (200, "ready") } else { (503, "the repository is down") };
            answers(process, "/readyz", status, body).await;
            answers(process, "/healthz", 200, "ok").await;
            let (status, metrics) = process.get("/metrics").await.unwrap();
            assert_eq!(status, 200);
            assert!(metrics.contains(&format!("\nhss_fe_ready {}", u8::from(is_up))), "{metrics}");
        }
        if is_up {
            assert_eq!(front_end.connect("as1").await.pull(ALICE, 11, &[]).await.code(), OK);
            assert!(hss.stop(Signal::TERM).await.success());
        }
    }
    for process in [&mut front_end, &mut agent] {
        assert_eq!(process.get("/other").await.unwrap().0, 404);
        assert_eq!(Hss::post(process.admin, b"").await.0, 405);
        assert!(process.stop(Signal::TERM).await.success());
    }
}

#[tokio::test]
async fn systemd_hears_of_readiness_and_of_the_stop() {
    let hss = Hss::sample().await;
    let (front_end, socket) = (hss.beside("hss2"), UnixDatagram::bind(hss.path("systemd")).unwrap());
    let mut command = front_end.command(&["serve"]);
    command.env("NOTIFY_SOCKET", hss.path("systemd")).stderr(std::process::Stdio::null());
    let mut process = command.spawn().unwrap();
    let heard = async || {
        let mut message = Vec::with_capacity(256);
        timeout(PATIENCE, socket.recv_buf(&mut message)).await.unwrap().unwrap();
        String::from_utf8(message).unwrap()
    };
    assert_eq!(heard().await.trim(), "READY=1");
    assert_eq!(front_end.connect("as1").await.pull(ALICE, 11, &[]).await.code(), OK);
    let pid = rustix::process::Pid::from_raw(process.id().unwrap() as i32).unwrap();
    rustix::process::kill_process(pid, Signal::TERM).unwrap();
    assert_eq!(heard().await.trim(), "STOPPING=1");
    assert!(process.wait().await.unwrap().success());
}

#[tokio::test]
async fn standalone_restarts_a_slapd_that_hangs() {
    let hss = Hss::sample().await;
    let (as1, frozen) = (hss.connect("as1").await, hss.slapd_pid());
    send_signal(frozen, Signal::STOP);
    eventually("pulls are served again", async || as1.pull(ALICE, 11, &[]).await.code() == OK).await;
    assert!(hss.log().contains("slapd hangs"));
    assert_ne!(hss.slapd_pid(), frozen);
}
