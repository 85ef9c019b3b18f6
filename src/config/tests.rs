use super::*;

fn complaint(toml: &str) -> String {
    Config::parse(toml).unwrap_err().to_string()
}

fn with_variables(toml: &str, variables: &[(&str, &str)]) -> Result<Config, ConfigError> {
    Config::merge("file", toml, variables.iter().map(|(name, value)| (name.to_string(), value.to_string())))
}

#[test]
fn a_stray_key_is_named_in_every_table() {
    for table in ["diameter", "sh", "ud", "agent", "provisioning", "admin", "log", "standalone"] {
        let message = complaint(&format!("[{table}]\nstray = 1"));
        assert!(message.contains(&format!("{table}.stray")), "{message}");
    }
    assert!(complaint("[[relay]]\nhost = 'a'\nstray = 1").contains("relay[0].stray"));
    assert!(complaint("[stray]\nkey = 1").contains("stray"));
}

#[test]
fn a_bad_value_is_named() {
    for (toml, key) in [
        ("[ud]\ntransactions = 'never'", "ud.transactions"),
        ("[ud]\nldap = []", "ud.ldap"),
        ("[ud]\nldap = ['http://a']", "ud.ldap"),
        ("[ud]\nnotify-listen = 'nowhere'", "ud.notify-listen"),
        ("[ud]\ndurability = 'replicated'", "ud.durability"),
        ("[ud]\nmax-replica-lag = '1ms'", "ud.max-replica-lag"),
        ("[etcd]\nkey = 'k'", "etcd.endpoints"),
        ("[etcd]\nendpoints = 'https://a'", "etcd.tls-ca"),
        ("[etcd]\nendpoints = 'http://a'", "at least three"),
        ("etcd.endpoints = 'http://a'\nud.ldap = 'ldap://a ldap://b ldap://a'", "each server once"),
        ("[node]\nposition = 2", "node.position"),
        ("[sh]\ndeadline = 3", "sh.deadline"),
        ("[log]\nlevel = 'loud'", "log.level"),
        ("[[application-server]]\nhost = 'a'\npull = [99]", "application-server[0].pull"),
        ("[[application-server]]\npull = 'all'", "host"),
    ] {
        assert!(complaint(toml).contains(key), "{}", complaint(toml));
    }
}

#[test]
fn a_syntax_error_gives_its_line_and_key_but_no_secret() {
    let message = complaint("[ud]\nbind-password = \"hunter2");
    assert!(
        message.contains("line 2") && message.contains("bind-password") && !message.contains("hunter2"),
        "{message}"
    );
}

#[test]
fn variables_override_the_file() {
    let variables = [
        ("HSS_FE_DIAMETER_ORIGIN_HOST", "b.example.org"),
        ("HSS_FE_DIAMETER__LISTEN", "tcp://[::1]:1,sctp://127.0.0.1,127.0.0.2:2"),
        ("HSS_FE_UD_LDAP", "['ldap://a', 'ldap://b']"),
        ("HSS_FE_UD_STARTTLS", "true"),
        ("HSS_FE_UD_BIND_PASSWORD", "[007"),
        ("HSS_FE_APPLICATION_SERVER", "[{host = 'as', pull = [0]}]"),
        ("HSS_FE_SERVICE_PORT", "set by a container platform"),
    ];
    let config = with_variables("[diameter]\norigin-host = 'a.example.org'", &variables).unwrap();
    assert_eq!((&*config.diameter.origin_host, config.diameter.listen.len()), ("b.example.org", 2));
    assert_eq!((config.ud.ldap.len(), config.ud.starttls, config.application_servers.len()), (2, true, 1));
    assert_eq!(config.ud.bind_password.unwrap().expose(), "[007");
    assert!(with_variables("", &[("HSS_FE_UD_LDPA", "x")]).unwrap_err().to_string().contains("HSS_FE_UD_LDPA"));
}

#[test]
fn the_changed_keys_that_a_reload_cannot_apply_are_named() {
    let servers = "[[application-server]]\nhost = 'as1'\n";
    let running = Config::parse(&format!("ud.ldap = ['ldap://a']\nadmin.listen = '127.0.0.1:1'\n{servers}")).unwrap();
    let unchanged = "ud.ldap = 'ldap://a'\nadmin.listen = '127.0.0.1:1'\nsh.deadline = '1s'\nud.token = 't'";
    assert_eq!(Config::parse(unchanged).unwrap().keys_that_need_a_restart(&running), [""; 0]);
    let changed = Config::parse("ud.ldap = ['ldap://b']\nlog.format = 'json'\nlog.level = 'warn'").unwrap();
    assert_eq!(changed.keys_that_need_a_restart(&running), ["admin.listen", "log.format", "ud.ldap"]);
}

#[test]
fn no_file_is_read_without_a_limit() {
    let is_too_large = |error: ConfigError| error.to_string().contains("larger than 16 MiB");
    assert!(is_too_large(Config::load(Some(Path::new("/dev/zero"))).unwrap_err()));
    for key in ["token-file", "tls-ca"] {
        let config = Config::parse(&format!("ud.{key} = '/dev/zero'")).unwrap();
        assert!(config.ud.soap_client(Duration::ZERO).is_err_and(is_too_large), "{key}");
    }
}

#[test]
fn off_loopback_a_soap_listener_needs_a_guard() {
    let open = "[agent]\nlisten = '0.0.0.0:1'\n[ud]\nnotify-listen = '0.0.0.0:2'\n";
    let guards = |extra: &str| {
        let config = Config::parse(&format!("{open}{extra}")).unwrap();
        [config.notify_guard(), config.subscribe_guard()].map(|guard| guard.is_ok())
    };
    assert_eq!(guards(""), [false, false]);
    assert_eq!(guards("notify-addresses = ['192.0.2.1']"), [true, false]);
    assert_eq!(guards("token = 'secret'"), [true, true]);
}

/// The complaint about a stray key lists all that a table takes.
fn keys_of(header: &str) -> Vec<String> {
    let message = complaint(&format!("{header}\nstray = 1"));
    message.split('`').skip(3).step_by(2).map(str::to_owned).collect()
}

#[test]
fn the_reference_has_every_key_and_no_other() {
    let reference = include_str!("../../docs/configuration.md");
    let tables = keys_of("");
    assert!(tables.iter().any(|table| table == "ud"), "{tables:?}");
    // A serving node has the keys of a relay.
    for table in tables.into_iter().filter(|table| table != "serving-node") {
        let is_list = ["relay", "application-server", "redirect"].contains(&table.as_str());
        let header = if is_list { format!("[[{table}]]") } else { format!("[{table}]") };
        let section = reference.split("\n## ").find(|section| section.starts_with(&format!("`{header}`")));
        let rows = section.unwrap_or_default().lines().filter(|line| line.starts_with("| `"));
        let cells = rows.filter_map(|row| row.split('|').nth(1));
        let mut documented: Vec<&str> = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
        let mut keys = keys_of(&header);
        keys.sort();
        documented.sort();
        assert_eq!(documented, keys, "the keys of {header} in docs/configuration.md");
    }
}
