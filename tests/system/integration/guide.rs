//! Runs the guides of docs/, against a private slapd that is set up as Debian's package sets up its own.

use std::fs::{self, File};
use std::path::Path;

use rustix::process::{Pid, Signal, getgid, getuid, kill_process_group};
use tokio::process::Command;
use tokio::time::timeout;

use crate::harness::*;

const GUIDE: &str = include_str!("../../../docs/integration.md");
const MAPPED_GUIDE: &str = include_str!("../../../docs/existing-directory.md");
/// The machine as the guide finds it. Its root is whoever runs the test, and its folders are below the test's own.
const MACHINE: &str = r#"
set -euxo pipefail
relocate() { sed -i -e "s#/var/lib/ldap#$ROOT/ldap#; s#/var/run/slapd#$ROOT#; s#gidNumber=0+uidNumber=0#$PEER#" "$@"; }
sudo() { if [ "$1" = -u ]; then shift 2; fi; while [[ $1 == *=* ]]; do shift; done; "$@"; }
slapadd() { command slapadd -F "$ROOT/slapd.d" "$@"; }
slapcat() { command slapcat -F "$ROOT/slapd.d" "$@"; }
hss-fe() { command hss-fe "$@" && if [ "$1" = schema ]; then relocate "$2"/*.ldif; fi; }
systemctl() {
    case "$*" in
    "start slapd")
        slapd -d none -F "$ROOT/slapd.d" -h "$LDAP $LDAPI" &
        disown
        until ldapwhoami -x -H "$LDAPI"; do sleep 0.1; done ;;
    "stop slapd")
        kill "$(cat "$ROOT/slapd.pid")"
        while [ -e "$ROOT/slapd.pid" ]; do sleep 0.1; done ;;
    *) false ;;
    esac
}
apt-get() {
    mkdir "$ROOT/slapd.d" "$ROOT/ldap"
    sed 's/@SUFFIX@/dc=nodomain/; s/@PASSWORD@/unused/' /usr/share/slapd/slapd.init.ldif >"$ROOT/init.ldif"
    relocate "$ROOT/init.ldif"
    slapadd -b cn=config -l "$ROOT/init.ldif"
    systemctl start slapd
}
"#;

fn blocks(guide: &'static str, language: &str) -> Vec<&'static str> {
    let all = guide.split("```").skip(1).step_by(2);
    all.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

#[tokio::test]
async fn the_guide_leads_from_a_stock_slapd_to_all_that_it_shows() {
    follow(GUIDE, &blocks(GUIDE, "sh").concat()).await;
}

#[tokio::test]
async fn a_directory_of_the_first_release_is_upgraded_while_it_runs() {
    let operations = blocks(include_str!("../../../docs/operations.md"), "sh");
    let upgrade = operations.iter().find(|block| block.contains("upgrade.ldif")).unwrap();
    let released = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/system/integration/release-0.1-ldif.tar.gz");
    let mut steps: Vec<String> = blocks(GUIDE, "sh").into_iter().map(str::to_owned).collect();
    steps[0] = steps[0].replace("hss-fe schema ldap", &format!("tar -xzf {released}; relocate ldap/*.ldif"));
    steps[1] += &format!(
        r#"
        as_root() {{ "$1" -Q -Y EXTERNAL -H ldapi:/// "${{@:2}}"; }}
        early=hssSubscriberId=early,ou=subscribers,dc=hss
        printf 'dn: %s\nobjectClass: hssSubscriber\nhssVersion: 1\nhssPublicIdentity: sip:early@x\n' $early | as_root ldapadd
        {upgrade}
        until as_root ldapsearch -b dc=hss '(hssPublicIdentity=sip:ear*)' | grep "dn: $early"; do sleep 0.1; done
        as_root ldapdelete $early
        "#
    );
    follow(GUIDE, &steps.concat()).await;
}

#[tokio::test]
async fn the_guide_for_an_existing_directory_leads_to_the_first_pnr() {
    let mut steps = blocks(MAPPED_GUIDE, "sh");
    let with_another_database = steps.pop().unwrap();
    follow(MAPPED_GUIDE, &steps.concat()).await;
    steps[2] = with_another_database;
    let output = follow(MAPPED_GUIDE, &steps.concat().replace("ou=hss-fe,o=carrier", "dc=hss")).await;
    assert!(output.contains("is in another database than ud.base"), "{output}");
}

/// Runs `commands`, and gives their output, which must have all that `guide` shows.
async fn follow(guide: &'static str, commands: &str) -> String {
    let hss = Hss::new();
    let (root, ldap) = (hss.path("root").display().to_string(), format!("ldap://{}", hss.ldap));
    let ldapi = format!("ldapi://{}%2Fldapi", root.replace('/', "%2F"));
    let peer = format!("gidNumber={}+uidNumber={}", getgid().as_raw(), getuid().as_raw());
    let commands = (commands.replace("/var/lib/ldap", "$ROOT/ldap").replace("-o openldap -g openldap", ""))
        .replace("gidNumber=0+uidNumber=0", &peer)
        .replace("ldapi:///", &ldapi)
        .replace("ldap://127.0.0.1:389", &ldap);
    assert!(!commands.contains("/var/") && !commands.contains("/etc/"), "the guide would touch this machine");
    let commands = commands.replace("$ROOT", &root);
    fs::create_dir(&root).unwrap();
    let programs = Path::new(env!("CARGO_BIN_EXE_hss-fe")).parent().unwrap().display();
    let environment = [
        ("PATH", format!("{programs}:{}:/usr/sbin", std::env::var("PATH").unwrap())),
        ("PEER", peer),
        ("HSS_FE_DIAMETER_LISTEN", format!("tcp://{}", hss.sh)),
        ("HSS_FE_UD_SUBSCRIBE_URL", format!("http://{}/", hss.agent)),
        ("HSS_FE_UD_NOTIFY_LISTEN", hss.notify.to_string()),
        ("HSS_FE_ADMIN_LISTEN", hss.admin.to_string()),
        ("ROOT", root.clone()),
        ("LDAP", ldap),
        ("LDAPI", ldapi),
    ];
    let mut bash = Command::new("bash");
    bash.arg(hss.write("guide.sh", format!("{MACHINE}{commands}"))).envs(environment).current_dir(&root);
    bash.stdout(File::create(hss.path("output")).unwrap()).stderr(File::create(hss.path("hss.log")).unwrap());
    let mut child = bash.process_group(0).spawn().unwrap();
    let group = Pid::from_raw(child.id().unwrap() as i32).unwrap();
    let ended = timeout(4 * PATIENCE, child.wait()).await;
    _ = kill_process_group(group, Signal::KILL);
    let output = fs::read_to_string(hss.path("output")).unwrap();
    assert!(ended.is_ok_and(|status| status.unwrap().success()), "{output}");
    let mut rest = output.as_str();
    for line in blocks(guide, "text").into_iter().flat_map(str::lines) {
        let line = line.trim().replace("ldap://127.0.0.1:389", &format!("ldap://{}", hss.ldap));
        rest = rest.split_once(&line).unwrap_or_else(|| panic!("{line:?} is not next in\n{output}")).1;
    }
    output
}
