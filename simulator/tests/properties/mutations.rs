//! One frame that is lost, doubled or out of place is one cause, and so is a restart.

use buslint_checker::protocols::fifo_can;
use buslint_checker::{Bus, Finding, Mark, Outcome, Severity, Subject};
use buslint_decoder::{Event, EventBuffer, Frame};

use crate::buses::Variety;
use crate::cases::{Hits, ensure, for_each_case};
use crate::traffic::{check_on, describe, marks};

const FRAMES: usize = 400;
/// Before this many frames, the checker hardly knows which gaps are usual.
const USUAL_GAPS: usize = 32;
const MUTATIONS_OF_EACH_KIND: usize = 12;
/// The most rounds that a random FIFO CAN stream's `offset` adds to the wait of others.
const LONGEST_OFFSET: usize = 4;
const LAYERS: [&str; 5] = ["isotp", "uds", "j1939", "nmea2000", "canopen"];
const PERIODIC: Subject = Subject::Id(0x080);

#[derive(Clone, Copy, Debug)]
enum Mutation {
    Delete,
    /// The copy has the same stamp, as when a recorder writes a frame twice.
    Duplicate,
    /// The copy comes halfway to the next frame.
    Repeat,
    /// It and the next one trade places, and the stamps stay where they were.
    Swap,
}

fn mutate<'a>(frames: &[Frame<'a>], mutation: Mutation, index: usize) -> Vec<Frame<'a>> {
    let mut frames = frames.to_vec();
    let mut own = frames[index];
    let mut next = frames[index + 1];
    match mutation {
        Mutation::Delete => drop(frames.remove(index)),
        Mutation::Duplicate => frames.insert(index, own),
        Mutation::Repeat => {
            own.time_ns = own.time_ns.midpoint(next.time_ns);
            frames.insert(index + 1, own);
        }
        Mutation::Swap => {
            std::mem::swap(&mut own.time_ns, &mut next.time_ns);
            frames[index] = next;
            frames[index + 1] = own;
        }
    }
    frames
}

/// A capture of `frames`, on the interface of `original`.
fn capture<'a>(original: &EventBuffer, frames: impl IntoIterator<Item = Frame<'a>>) -> EventBuffer {
    let mut events = EventBuffer::default();
    for event in original.iter().filter(|event| matches!(event, Event::Interface(_))) {
        events.push(&event);
    }
    for (number, mut frame) in (1..).zip(frames) {
        frame.number = number;
        events.push(&Event::Frame(frame));
    }
    events
}

/// The frames' senders, and the nodes that they are addressed to.
fn parties(marks: &[Mark]) -> Vec<Subject> {
    let addressee = |mark: &Mark| mark.to_string().rsplit_once("node ")?.1.parse().ok().map(Subject::Node);
    marks.iter().flat_map(|mark| [mark.subject, addressee(mark)]).flatten().collect()
}

/// Whether a finding is about one who had a part in the changed frames, from `first` on.
fn has_part(bus: &Bus, finding: &Finding, marks: &[Mark], first: usize, changed: &[Mark]) -> bool {
    let Some(subject) = finding.subject else { return true };
    let gap = |before: &Mark, after: &Mark| after.start_ns - before.end_ns;
    let longest_gap = || marks.windows(2).map(|pair| gap(&pair[0], &pair[1])).max().unwrap();
    let takes_part_otherwise = match finding.rule.name {
        // It was waiting for the bus while the changed frames were sent, so it sends within a queue's length of them.
        "fifo-can.wait" | "fifo-can.order" | "fifo-can.slots" => {
            let slots = bus.settings::<fifo_can::Settings>().unwrap().slots as usize;
            marks[first..].iter().take(slots + LONGEST_OFFSET + 2).any(|mark| mark.subject == Some(subject))
        }
        // It is one of the frames that share the overfull slot.
        "hybrid.capacity" => {
            let mut rest_of_slot =
                marks[first + changed.len()..].iter().take_while(|mark| mark.kind() != "sync");
            rest_of_slot.any(|mark| mark.subject == Some(subject))
        }
        // Its stamp tells when the changed sync frame ended.
        "hybrid.clock" => changed.iter().any(|mark| mark.kind() == "sync"),
        // A lost frame that leaves no unusual gap cannot be told from its successor passing it over.
        "nop.order" => {
            marks[first + 1].subject == Some(subject)
                && (first < USUAL_GAPS || gap(&marks[first - 1], &marks[first + 1]) < longest_gap() * 5 / 4)
        }
        // A layer's example has one conversation, and one periodic message beside it.
        rule if LAYERS.iter().any(|layer| rule.starts_with(layer)) => {
            changed.iter().any(|mark| mark.subject != Some(PERIODIC))
        }
        _ => false,
    };
    takes_part_otherwise || parties(changed).contains(&subject)
}

fn problems(outcome: &Outcome) -> Vec<&Finding> {
    outcome.findings.iter().filter(|finding| finding.severity > Severity::Info).collect()
}

#[test]
fn one_changed_frame_gives_at_most_two_findings_and_blames_no_bystander() {
    let mut noticed = Hits::default();
    let cases = for_each_case(4, Variety::Any, |case| {
        let (events, _) = case.record(FRAMES as u64)?;
        let frames: Vec<_> = events.frames().collect();
        let marks = marks(&case.bus, &events);
        let mut mutations = [Mutation::Delete, Mutation::Duplicate, Mutation::Repeat, Mutation::Swap];
        mutations.rotate_left(case.random.index(4));
        for mutation in mutations.repeat(MUTATIONS_OF_EACH_KIND) {
            // The first frame has nothing before it that could show it to be misplaced.
            let index = 1 + case.random.index(FRAMES - 2);
            let outcome = check_on(&case.bus, &capture(&events, mutate(&frames, mutation, index)));
            let changed = &marks[index..=index + usize::from(matches!(mutation, Mutation::Swap))];
            let details = || {
                let changed: Vec<_> =
                    changed.iter().map(|mark| format!("{mark} of {:?}", mark.subject)).collect();
                format!("frame {} {changed:?}: {}", index + 1, describe(&outcome))
            };
            let is_bystander = |finding: &Finding| !has_part(&case.bus, finding, &marks, index, changed);
            ensure(outcome.findings.len() <= 2, &format!("{mutation:?} floods"), details)?;
            ensure(
                !outcome.findings.iter().any(is_bystander),
                &format!("{mutation:?} blames a bystander"),
                details,
            )?;
            if !problems(&outcome).is_empty() {
                noticed.note(case);
            }
        }
        Ok(())
    });
    noticed.assert_share(&cases, 1.0, "noticed mutations");
}

#[test]
fn a_restart_is_at_most_one_finding() {
    let mut noticed = Hits::default();
    let mut named = Hits::default();
    let cases = for_each_case(8, Variety::Any, |case| {
        let (events, _) = case.record(FRAMES as u64)?;
        let frames: Vec<_> = events.frames().collect();
        let marks = marks(&case.bus, &events);
        let longest_gap = marks.windows(2).map(|pair| pair[1].start_ns - pair[0].start_ns).max().unwrap();
        let stop = FRAMES / 2 + case.random.index(FRAMES / 2);
        let pause = longest_gap * case.random.between(6, 40);
        let again = frames.iter().map(|&(mut frame)| {
            frame.time_ns += marks[stop - 1].end_ns + pause - marks[0].start_ns;
            frame
        });
        let outcome = check_on(&case.bus, &capture(&events, frames[..stop].iter().copied().chain(again)));
        let found = problems(&outcome);
        if !found.is_empty() {
            noticed.note(case);
        }
        if found.iter().any(|finding| finding.rule.name == "bus.restart") {
            named.note(case);
        }
        ensure(found.len() <= 1, "floods", || {
            format!("{pause} ns after frame {stop}: {}", describe(&outcome))
        })
    });
    // FIFO CAN and the layers' examples promise nothing that a pause must break.
    let cases =
        cases.of(&["nop", "itp", "hybrid", "token", "token-virtual", "can", "powerlink", "mstp", "ethercat"]);
    noticed.assert_share(&cases, 0.5, "noticed restarts");
    named.assert_share(&cases.of(&["itp"]), 0.1, "restarts that were named as one");
}
