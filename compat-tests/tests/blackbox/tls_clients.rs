//! Clients' certificates, and what the log says of a handshake that fails.

use compat_tests::server::{Listener, Server};
use compat_tests::tools::sh;
use compat_tests::transcript::Transcript;

use crate::tls::{ECDSA, secured};
use crate::{assert_has, assert_lacks};

const AUTHORITY: &str = "basicConstraints=CA:TRUE";
const USER: &str = "basicConstraints=CA:FALSE";

/// A server, and the certificates that have been made in its directory.
struct Site(Server);

impl Site {
    fn new() -> Self {
        Self(secured(&Server::running("echo served"), "implicit", ECDSA))
    }

    fn sh(&self, script: &str) -> String {
        sh(&format!("cd {}; {script}", self.0.path("")))
    }

    /// Makes a certificate for `CN=name`. Without extensions it is of version 1.
    fn issue(&self, name: &str, issuer: &str, extensions: &str) -> &Self {
        self.issue_for(name, issuer, extensions, "-enddate 20900101000000Z")
    }

    fn issue_for(&self, name: &str, issuer: &str, extensions: &str, dates: &str) -> &Self {
        let signer =
            if name == issuer { "-selfsign".into() } else { format!("-cert {issuer}.crt") };
        let with = if extensions.is_empty() { "" } else { "-extfile extensions" };
        self.sh(&format!(
            "printf '[ca]\\ndefault_ca=own\\n[own]\\ndatabase=index\\nserial=serial\\npolicy=any\\n\
                     [any]\\nCN=supplied\\n[req]\\ndistinguished_name=req\\n' >ca.cnf
             : >index; echo 01 >serial; echo '{extensions}' >extensions
             openssl ecparam -genkey -noout -name prime256v1 >{name}.key
             openssl req -new -config ca.cnf -key {name}.key -subj /CN={name} -out request
             openssl ca -batch -notext -config ca.cnf -md sha256 -outdir . -in request {signer} \
                 -keyfile {issuer}.key {with} {dates} -out {name}.crt"
        ));
        self
    }

    fn trusting(&self, names: &str) -> Server {
        self.sh(&format!("for name in {names}; do cat $name.crt; done >listed"));
        self.0.clone().flags(&["--tls-client-ca", &self.0.path("listed")])
    }

    fn visit(&self, listener: &Listener, flags: &str) -> String {
        let address = listener.address;
        self.sh(&format!("openssl s_client -quiet -connect {address} {flags} </dev/null || :"))
    }

    fn admits(&self, listener: &mut Listener, name: &str) {
        for version in ["", "-tls1_2"] {
            let flags = format!("{version} -cert {name}.crt -key {name}.key");
            assert_has(&self.visit(listener, &flags), "served");
            listener.log.expect(&format!("tls client address=127.0.0.1 subject=CN={name}\n"));
        }
    }

    fn refuses(&self, listener: &mut Listener, name: &str, flags: &str, cause: &str) {
        let flags = format!("-cert {name}.crt -key {name}.key {flags}");
        assert_lacks(&self.visit(listener, &flags), "served");
        listener.log.expect("tls failed address=127.0.0.1: ");
        assert_has(&listener.log.expect("\n"), cause);
    }
}

#[test]
fn only_a_client_with_a_certificate_from_the_authority_is_served_and_its_subject_is_logged() {
    let site = Site::new();
    site.issue("lab", "lab", AUTHORITY).issue("ann", "lab", USER).issue("eve", "eve", USER);
    let mut listener = site.trusting("lab").listen();
    site.admits(&mut listener, "ann");
    site.refuses(&mut listener, "eve", "", "is from no authority of --tls-client-ca");
    assert_lacks(&site.visit(&listener, ""), "served");
    listener.log.expect("peer sent no certificates");
}

#[test]
fn a_listed_users_certificate_admits_exactly_itself() {
    let site = Site::new();
    site.issue("ann", "ann", USER).issue("admin", "ann", USER).issue("bob", "bob", AUTHORITY);
    site.issue("signer", "signer", &format!("{AUTHORITY}\nkeyUsage=digitalSignature"));
    site.issue("eve", "signer", USER).issue("web", "web", "extendedKeyUsage=serverAuth");
    let mut listener = site.trusting("ann bob signer web").listen();
    site.admits(&mut listener, "ann");
    site.admits(&mut listener, "bob");
    site.refuses(&mut listener, "admin", "", "comes from CN=ann, which is no authority");
    site.refuses(&mut listener, "eve", "", "comes from CN=signer, which is no authority");
    site.refuses(&mut listener, "web", "", "is not for clientAuth");
}

#[test]
fn a_listed_certificate_that_has_expired_admits_no_one() {
    let (site, past) = (Site::new(), "-startdate 20100101000000Z -enddate 20110101000000Z");
    site.issue_for("lab", "lab", AUTHORITY, past).issue("ann", "lab", USER);
    site.issue_for("bob", "bob", USER, past);
    let mut listener = site.trusting("lab bob").listen();
    assert_has(&listener.start_up, "listed: line 1: the certificate expired on 2011-01-01");
    site.refuses(&mut listener, "ann", "", "an authority that expired on 2011-01-01");
    site.refuses(&mut listener, "bob", "", "certificate expired on 2011-01-01");
}

#[test]
#[cfg_attr(target_os = "netbsd", ignore = "needs OpenSSL 1.1")]
fn an_authoritys_limit_on_the_length_of_a_chain_holds() {
    for (limit, is_served) in [(0, false), (1, true)] {
        let site = Site::new();
        site.issue("lab", "lab", &format!("{AUTHORITY},pathlen:{limit}"));
        site.issue("team", "lab", AUTHORITY).issue("ann", "team", USER);
        let listener = site.trusting("lab").listen();
        let shown = site.visit(&listener, "-cert ann.crt -key ann.key -cert_chain team.crt");
        assert_eq!(shown.contains("served"), is_served, "{shown}");
    }
}

#[test]
#[cfg_attr(target_os = "netbsd", ignore = "needs OpenSSL 1.1")]
fn each_defect_is_named_by_its_cause() {
    let site = Site::new();
    site.issue("lab", "lab", AUTHORITY).issue("odd", "lab", "1.2.3.4=critical,ASN1:NULL");
    let mut listener = site.trusting("lab").listen();
    let critical = "has the critical extension 1.2.3.4";
    site.refuses(&mut listener, "odd", "", critical);
    let old_client = "-tls1 -cipher DEFAULT@SECLEVEL=0";
    site.refuses(&mut listener, "odd", old_client, "offers no version from TLS 1.2 on");
    // From 3.2 on, OpenSSL makes only version 3.
    if site.issue("old", "lab", "").sh("openssl x509 -text -in old.crt").contains("Version: 1") {
        site.refuses(&mut listener, "old", "", "version 1; issue it again with openssl x509 -req");
    }

    let check = |server: Server| server.flags(&["--check"]).output().1;
    site.sh("openssl x509 -in lab.crt -addtrust clientAuth -out trusted.crt");
    let report = check(site.trusting("trusted odd"));
    assert_has(&report, "listed: line 1: TRUSTED CERTIFICATE is not read");
    assert_has(&report, "admits no one: it is neither an authority's nor self-signed");
    site.sh("cp odd.crt site.crt; cp odd.key site.key");
    assert_has(&check(site.0), critical);
}
