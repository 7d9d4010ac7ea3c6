//! The send window over the model of TCP, on a simulated clock.

use super::model::{KernelAnswers, Path, SEGMENT, Tcp};
use super::*;
use crate::wire::Wire;

/// 10 Mbit/s and 20 ms, to a client that reads all that comes.
const LINK: Path = Path {
    round_trip: 20,
    queueing: 0,
    rate: 1250,
    read_rate: usize::MAX,
    receive_buffer: 1 << 20,
    window_unit: 1024,
    initial_window: 10,
    overhead: 0,
};

/// The same link in clear, under TLS 1.3, and under TLS 1.2 with AES.
const TRANSPORTS: [Path; 3] = [LINK, Path { overhead: 22, ..LINK }, Path { overhead: 29, ..LINK }];

const FLOOD: usize = usize::MAX;

/// The relay's loop, between a program that prints and the model.
struct Server {
    window: SendWindow,
    wire: Wire,
    tcp: Tcp,
    start: Instant,
    /// How much the program has yet to print.
    unprinted: usize,
    /// How often poll or the timer has ended a wait.
    wake_ups: usize,
}

impl Server {
    fn new(path: Path, answers: KernelAnswers) -> Self {
        let (start, tcp) = (Instant::now(), Tcp::new(path, answers));
        let (window, wire) = (SendWindow::new(start), Wire::default());
        Self { window, wire, tcp, start, unprinted: 0, wake_ups: 0 }
    }

    fn flooding(path: Path) -> Self {
        Self { unprinted: FLOOD, ..Self::new(path, KernelAnswers::True) }
    }

    fn run(&mut self, milliseconds: usize) {
        for _ in 0..milliseconds {
            self.tcp.tick();
            let now = self.start + Duration::from_millis(self.tcp.now as u64);
            let was_blocked = self.window.is_blocked();
            self.window.unblock(self.tcp.is_writable(), now);
            self.wake_ups += usize::from(was_blocked && !self.window.is_blocked());
            while !self.window.is_blocked() && (self.unprinted > 0 || self.wire.output.len() > 0) {
                let room = self.window.output_state().batch.saturating_sub(self.wire.output.len());
                let count = room.min(self.unprinted);
                self.unprinted -= count;
                self.wire.output.data(&vec![b'x'; count]);
                self.window.flush(&mut self.tcp, self.wire.outbox(), now).unwrap();
            }
        }
    }

    /// Returns how many milliseconds pass until the client has read it all.
    fn print(&mut self, count: usize) -> usize {
        let (began, total) = (self.tcp.now, self.tcp.payload + count);
        self.unprinted = count;
        while self.tcp.payload < total || self.tcp.read < self.tcp.written {
            self.run(1);
            assert!(self.tcp.now < began + 600_000, "the output has stopped");
        }
        self.tcp.now - began
    }

    /// What an interrupt would have to wait for, beyond what the client holds.
    fn backlog(&self) -> usize {
        self.tcp.written - self.tcp.received
    }
}

/// Checks that `count` bytes arrive at most a tenth later than from a plain server.
#[track_caller]
fn assert_keeps_up(path: Path, count: usize) {
    let [ours, plain] = [KernelAnswers::True, KernelAnswers::None]
        .map(|answers| Server::new(path, answers).print(count));
    assert!(ours <= plain + plain / 10, "{ours} ms, not {plain}, on {path:?}");
}

#[test]
fn a_slow_link_is_kept_busy_with_a_quarter_of_a_second_in_flight() {
    let mut server =
        Server::flooding(Path { round_trip: 1, rate: 125, initial_window: 60, ..LINK });
    for _ in 0..5000 {
        server.run(1);
        assert!(server.backlog() < 31_000, "{}", server.backlog());
    }
    assert!(server.tcp.received > 120 * 5000);
}

#[test]
fn a_congestion_window_that_echoes_have_widened_is_not_filled_at_once() {
    let mut server = Server::flooding(Path { initial_window: 60, ..LINK });
    server.run(LINK.round_trip);
    assert!(server.tcp.written <= MIN_SEGMENTS * SEGMENT);
}

#[test]
fn it_keeps_up_with_slow_start_on_a_link_of_any_length() {
    for round_trip in [10, 30, 100, 600] {
        for count in [60_000, 1_000_000] {
            assert_keeps_up(Path { round_trip, rate: 12_500, ..LINK }, count);
        }
    }
}

#[test]
fn what_one_burst_has_shown_outlasts_a_pause_and_typing() {
    for round_trip in [100, 300] {
        for (count, pause, keys) in [(60_000, 0, 0), (60_000, 5000, 0), (20_000, 5000, 20)] {
            let [ours, plain] = [KernelAnswers::True, KernelAnswers::None].map(|answers| {
                let path = Path { round_trip, rate: 12_500, initial_window: 60, ..LINK };
                let mut server = Server::new(path, answers);
                server.print(count);
                server.run(pause);
                for _ in 0..keys {
                    server.print(1);
                    server.run(round_trip);
                }
                server.print(60_000)
            });
            assert!(ours <= plain + plain / 10, "{ours} ms, not {plain}: {count}, {pause}, {keys}");
        }
    }
}

#[test]
fn short_bursts_that_a_token_bucket_lets_through_do_not_add_up() {
    let mut server =
        Server::new(Path { round_trip: 1, rate: 125_000, ..LINK }, KernelAnswers::True);
    for _ in 0..50 {
        server.print(2 * SEGMENT);
        server.run(100);
    }
    (server.tcp.path.queueing, server.unprinted) = (100, FLOOD);
    server.run(50);
    assert!(server.backlog() <= MIN_SEGMENTS * SEGMENT, "{}", server.backlog());
}

#[test]
fn it_grows_behind_a_queue_that_others_have_filled() {
    let mut server = Server::flooding(Path { queueing: 480, ..LINK });
    server.run(10_000);
    assert!(server.backlog() > 5 * MIN_SEGMENTS * SEGMENT, "{}", server.backlog());
}

#[test]
fn a_small_window_is_kept_full() {
    for link in TRANSPORTS {
        for receive_buffer in [2048, 4096, 8192, 16_384] {
            assert_keeps_up(Path { receive_buffer, window_unit: 1, ..link }, 100_000);
        }
    }
}

#[test]
fn a_slow_reader_is_kept_busy_and_the_socket_holds_next_to_nothing() {
    for link in TRANSPORTS {
        let mut server =
            Server::flooding(Path { read_rate: 1, receive_buffer: 4096, window_unit: 1, ..link });
        for _ in 0..30_000 {
            server.run(1);
            assert!(server.tcp.unsent() <= BEYOND_WINDOW + link.overhead, "{link:?}");
        }
        assert!(server.tcp.read > 29_900, "{}", server.tcp.read);
    }
}

#[test]
fn a_client_that_has_stopped_reading_is_sent_nothing_and_wakes_no_one() {
    for link in TRANSPORTS {
        for receive_buffer in (8..80).map(|kibibytes| kibibytes * 1024) {
            let mut server = Server::flooding(Path { read_rate: 0, receive_buffer, ..link });
            server.run(1000);
            let before = (server.tcp.written, server.wake_ups);
            server.run(1000);
            assert_eq!((server.tcp.written, server.wake_ups), before, "{:?}", server.tcp.path);
        }
    }
}

#[test]
fn a_silent_client_is_checked_seldom_but_not_forgotten() {
    let mut server = Server::flooding(Path { initial_window: 60, ..LINK });
    server.tcp.path.queueing = 60_000;
    server.run(60_000);
    assert!((240..500).contains(&server.wake_ups), "{}", server.wake_ups);
}

#[test]
fn the_last_output_waits_for_no_timer() {
    let mut server = Server::flooding(Path { initial_window: 60, ..LINK });
    server.window.lift_flight_limit();
    for _ in 0..100 {
        server.run(1);
        assert!(server.window.waits_for_socket());
    }
}

#[test]
fn answers_full_of_zeros_leave_a_plain_server() {
    let [ours, plain] = [KernelAnswers::Zeros, KernelAnswers::None]
        .map(|answers| Server::new(LINK, answers).print(100_000));
    assert_eq!(ours, plain);
}

#[test]
fn few_echoes_cost_a_question_to_the_kernel() {
    for link in TRANSPORTS {
        let mut server = Server::new(link, KernelAnswers::True);
        for _ in 0..100 {
            server.print(1);
        }
        assert_eq!(server.tcp.questions.get(), 1);
    }
}
