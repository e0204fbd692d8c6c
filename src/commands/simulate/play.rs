//! Playing simulated traffic onto an interface, in real time.

use std::time::{Duration, Instant};

use anyhow::ensure;
use buslint_capture::live::{InterfaceKind, Transmitter};
use buslint_capture::{Event, EventBuffer, LinkType};
use buslint_checker::{Bus, Elapsed};
use buslint_simulator::Simulation;

use crate::exit::say;
use crate::live::Interrupt;

/// A sleep may overrun by about this much, so the rest of a wait is spent spinning.
const SLEEP_OVERRUN: Duration = Duration::from_micros(300);
/// Short enough that Ctrl-C seems to act at once.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);
/// When the player is behind, this many share a system call, so that it catches up.
const MOST_FRAMES_PER_SEND: usize = 64;

struct Player {
    transmitter: Transmitter,
    batch: EventBuffer,
    /// When the batch's first frame was due.
    batch_due: Instant,
    sent: u64,
    worst_delay: Duration,
}

impl Player {
    fn flush(&mut self) -> anyhow::Result<()> {
        if !self.batch.is_empty() {
            self.worst_delay = self.worst_delay.max(self.batch_due.elapsed());
            self.transmitter.send_all(self.batch.frames())?;
            self.sent += self.batch.len() as u64;
            self.batch.clear();
        }
        Ok(())
    }
}

fn wait_until(due: Instant, interrupted: &Interrupt) {
    while let Some(left) = due.checked_duration_since(Instant::now())
        && !interrupted.has_come()
    {
        match left.checked_sub(SLEEP_OVERRUN) {
            Some(sleep) => std::thread::sleep(sleep.min(LONGEST_SLEEP)),
            None => std::hint::spin_loop(),
        }
    }
}

/// Sends each frame when its time stamp says, until the traffic ends or the user interrupts.
pub fn play(
    simulation: &mut Simulation,
    name: &str,
    bus: &Bus,
    interrupted: &Interrupt,
) -> anyhow::Result<()> {
    let link_type = simulation.interface().link_type;
    ensure!(
        [LinkType::SOCKETCAN, LinkType::ETHERNET].contains(&link_type),
        "a bus with a `framing` is a serial line, so it can only be written to a file"
    );
    let transmitter = Transmitter::open(name)?;
    let kind = transmitter.kind();
    let is_can = link_type == LinkType::SOCKETCAN;
    let (fits, needed) = match is_can {
        true => (kind == InterfaceKind::Can, "a CAN"),
        false => (matches!(kind, InterfaceKind::Ethernet | InterfaceKind::Loopback), "an Ethernet"),
    };
    ensure!(fits, "{} needs {needed} interface, and {name} is of the kind {kind}", bus.protocol().name());

    let began = Instant::now();
    let mut first_stamp = None;
    let mut player = Player {
        transmitter,
        batch: EventBuffer::default(),
        batch_due: began,
        sent: 0,
        worst_delay: Duration::ZERO,
    };
    while let Some(event) = simulation.next_event()? {
        let Event::Frame(frame) = event else { continue };
        let due = began
            + Duration::from_nanos((frame.time_ns - *first_stamp.get_or_insert(frame.time_ns)).max(0) as u64);
        if player.batch.len() == MOST_FRAMES_PER_SEND || due > Instant::now() {
            player.flush()?;
            wait_until(due, interrupted);
        }
        if interrupted.has_come() {
            break;
        }
        if player.batch.is_empty() {
            player.batch_due = due;
        }
        player.batch.push(&event);
    }
    player.flush()?;

    let took = Elapsed(began.elapsed().as_nanos() as i64);
    let delay = Elapsed(player.worst_delay.as_nanos() as i64);
    say("sent", &format!("{} frames on {name} in {took}, at worst {delay} late", player.sent));
    if delay.0 > bus.tolerance_ns {
        say(
            "note",
            "that is more than the bus file's `tolerance`, so a check may blame the bus for this host's timing",
        );
    }
    Ok(())
}
