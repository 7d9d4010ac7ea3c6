//! What a client's DO ECHO and DONT ECHO do to the terminal in character mode.

use compat_tests::client::ClientProfile;
use compat_tests::codes::Message::Verb;
use compat_tests::codes::{DONT, ECHO};
use compat_tests::server::Server;
use compat_tests::transcript::Transcript;

use crate::{SHOW_LINES, ready};

#[test]
fn a_client_that_refuses_the_opening_offer_is_echoed_whenever_it_answers() {
    for is_late in [false, true] {
        let mut client_profile = ClientProfile::refusing();
        client_profile.ignores.extend(is_late.then_some(ECHO));
        let mut session = ready(Server::running(SHOW_LINES), client_profile);
        if is_late {
            session.say(Verb(DONT, ECHO));
        }
        session.line("seen");
        assert_eq!(session.expect(">"), "seen\r\n<seen>");
    }
}
