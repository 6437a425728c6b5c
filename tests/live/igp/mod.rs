//! BFD and FPM against FRR's own daemons. Labels and SIDs need the kernel of `scripts/lab`.

mod bfd;
mod fpm;

use std::os::unix::fs::PermissionsExt;

use seam_mgmt::client::Client;
use seam_testkit::netns::Namespace;
use seam_testkit::process::Daemon;
use seam_testkit::wait_until;
use serde_json::Value;
use tempfile::TempDir;

use crate::lab::mac;

/// Seam as station 1 of a link, mirrored into its kernel, and a Linux neighbour as station 2.
struct Pair {
    _seam: Daemon,
    router: Namespace,
    neighbor: Namespace,
}

impl Pair {
    fn start(keys: &str) -> Self {
        let (router, neighbor) = (Namespace::host(), Namespace::host());
        router.link("wire", &neighbor, "eth0");
        router.sysctl("net/ipv6/conf/wire/disable_ipv6", "1");
        router.ip("link set wire arp off");
        for address in ["10.1.0.2/24", "10.1.0.3/24", "2001:db8:1::2/64", "fe80::2/64"] {
            neighbor.ip(&format!("address add {address} dev eth0"));
        }
        let seam = router.seam(&format!(
            "version = 1
            node.addresses = ['10.0.0.1']
            {keys}
            [interfaces.wire]
            device = 'net_af_packet0,iface=wire'
            mac = '{}'
            addresses = ['10.1.0.1/24', '2001:db8:1::1/64']
            host = 'mirror'",
            mac(1, 1)
        ));
        wait_until("the router", || seam.log().contains("INFO ready"));
        Self { _seam: seam, router, neighbor }
    }

    fn call<T: Send>(&self, address: &str, work: impl FnOnce(Client) -> T + Send) -> T {
        self.router.enter(|| work(Client::new(address, None, None).unwrap()))
    }

    /// One column of a state table, given with any query.
    fn column(&self, table: &str, column: &str) -> Value {
        let page =
            self.call("127.0.0.1:8460", |api| api.get(&format!("/v1/state/{table}")).unwrap());
        page["items"].as_array().unwrap().iter().map(|row| row[column].clone()).collect()
    }

    #[track_caller]
    fn wait_for_column(&self, table: &str, column: &str, expected: Value) {
        let what = format!("{column} of {table} to be {expected}");
        wait_until(&what, || self.column(table, column) == expected);
    }

    fn change(&self, patch: Value) {
        self.call("127.0.0.1:8460", |api| {
            api.send_json("PATCH", "/v1/config", &patch).unwrap().accepted().unwrap();
        });
    }

    fn metrics(&self) -> String {
        let mut text = Vec::new();
        self.call("127.0.0.1:9460", |server| {
            server.send("GET", "/metrics", &[], "").unwrap().copy_to(&mut text).unwrap();
        });
        String::from_utf8(text).unwrap()
    }
}

/// FRR's daemons in one namespace. Dropping this kills them, zebra first.
struct Frr {
    daemons: Vec<Daemon>,
    directory: TempDir,
}

impl Frr {
    /// Starts each daemon, given as its name with any arguments and its configuration.
    fn start(namespace: &Namespace, daemons: &[(&str, &str)]) -> Self {
        let mut frr = Self { daemons: Vec::new(), directory: tempfile::tempdir().unwrap() };
        let path = frr.directory.path();
        // The daemons give up root.
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o777)).unwrap();
        for (line, config) in daemons {
            let mut words = line.split_whitespace();
            let name = words.next().unwrap();
            let file = |extension| path.join(name).with_extension(extension);
            std::fs::write(file("conf"), format!("{config}\n")).unwrap();
            let mut command = namespace.command(format!("/usr/lib/frr/{name}"));
            command.args(words).args(["-P", "0", "--log", "stdout"]).current_dir(path);
            command.arg("-f").arg(file("conf")).arg("-i").arg(file("pid"));
            command.arg("-z").arg(path.join("zserv")).arg("--vty_socket").arg(path);
            frr.daemons.push(Daemon::start(|_| command));
            wait_until(name, || file("vty").exists());
        }
        frr
    }
}
