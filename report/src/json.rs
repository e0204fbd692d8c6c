//! The report for programs. Its keys are a promise: `schema/report.schema.json` describes them.

use buslint_checker::{
    BusView, Coverage, Distribution, ExpectationResult, Figure, Figures, Finding, Lane, Margin, Quantity,
    RequirementResult, Room, RuleResult, Severity, Subject, Symptom, Table, Unit, printable_json,
};
use serde_json::{Map, Value, json};

use crate::Report;
use crate::origin::VERSION;

/// Rises only if a key changes its meaning. New keys may come at any time.
pub(crate) const SCHEMA: u32 = 1;

/// The report as one line of JSON.
pub fn json(report: &Report) -> String {
    let outcome = &report.outcome;
    let counts = outcome.rules.iter().filter(|result| result.findings > 0);
    let unchecked = outcome.unchecked.iter().map(|entry| {
        json!({"rule": entry.rule.name, "reason": entry.reason, "interface": report.interface_name(entry.interface)})
    });
    let head = json!({
        "schema": SCHEMA,
        "version": VERSION,
        "capture": report.capture,
        "protocol": outcome.protocol.map(|protocol| protocol.name()),
        "verdict": outcome.verdict.name(),
        "reason": outcome.reason,
        "error": report.error,
        "fail_on": outcome.fail_on.name(),
        "frames": outcome.frames,
        "foreign_frames": outcome.foreign_frames,
        "dropped_frames": outcome.dropped_frames,
        "start_ns": outcome.start_ns,
        "start": report.start().map(|start| start.to_string()),
        "files": {"bus": outcome.files.bus, "dbcs": outcome.files.dbcs, "requirements": outcome.files.requirements},
        "coverage": coverage(&outcome.coverage),
        "counts": counts.map(|result| (result.rule.name.into(), result.findings.into())).collect::<Map<_, _>>(),
        "rules": outcome.rules.iter().map(rule).collect::<Value>(),
        "unchecked": unchecked.collect::<Value>(),
        "assumptions": outcome.assumptions,
        "expectations": outcome.expectations.iter().map(expectation).collect::<Value>(),
        "requirements": outcome.requirements.iter().map(|result| requirement(report, result)).collect::<Value>(),
    });
    let mut line = head.to_string();
    append_list(
        &mut line,
        "findings",
        outcome
            .findings
            .iter()
            .map(|found| finding(found, report.interface_name(found.interface)).to_string()),
    );
    append_list(&mut line, "buses", outcome.buses.iter().map(bus));
    printable_json(&line).into_owned()
}

/// Adds a key to the object in `text`, an entry at a time: a tree of them all would take ten times the memory.
fn append_list(text: &mut String, key: &str, entries: impl Iterator<Item = String>) {
    text.pop();
    *text += &format!(",\"{key}\":[");
    for (index, entry) in entries.enumerate() {
        *text += if index == 0 { "" } else { "," };
        *text += &entry;
    }
    *text += "]}";
}

/// One finding as one line of JSON, as it is in a report's `findings`.
pub fn finding_json(found: &Finding, interface_name: Option<&str>) -> String {
    printable_json(&finding(found, interface_name).to_string()).into_owned()
}

fn finding(finding: &Finding, interface_name: Option<&str>) -> Value {
    json!({
        "rule": finding.rule.name,
        "severity": finding.severity.name(),
        "frame": finding.frame,
        "time_ns": finding.time_ns,
        "interface": interface_name,
        "node": finding.node,
        "id": finding.id,
        "extended": finding.subject.and_then(is_extended),
        "name": finding.name,
        "sender": finding.sender,
        "occurrences": finding.occurrences,
        "last_frame": finding.last_frame,
        "message": finding.message,
        "expected": finding.expected,
        "seen": finding.seen,
        "data": finding.data.as_ref().map(|data| data.iter().map(|byte| format!("{byte:02x}")).collect::<String>()),
        "due": finding.due.map(|due| about(Some(due.subject), json!({"from_ns": due.from_ns, "until_ns": due.until_ns}))),
        "span": finding.span_ns.map(|(from, until)| json!({"from_ns": from, "until_ns": until})),
        "wanted": finding.wanted,
        "allowed": finding.allowed.as_ref().map(|it| json!({"reason": it.reason, "at_most": it.at_most})),
        "provisional": finding.provisional,
        "bus": finding.bus,
        "subjects": subjects(&finding.subjects),
        "symptom_count": finding.symptom_count,
        "symptoms": finding.symptoms.iter().map(symptom).collect::<Value>(),
    })
}

fn symptom(symptom: &Symptom) -> Value {
    let Symptom { rule, frame, time_ns, message, .. } = symptom;
    about(symptom.subject, json!({"rule": rule.name, "frame": frame, "time_ns": time_ns, "message": message}))
}

fn subjects(subjects: &[Subject]) -> Value {
    subjects.iter().map(|&subject| about(Some(subject), Value::Null)).collect()
}

fn coverage(coverage: &Coverage) -> Value {
    let messages = coverage.messages.as_ref().map(|messages| {
        json!({
            "seen": messages.seen,
            "with_period": messages.with_period,
            "with_counter": messages.with_counter,
            "with_checksum": messages.with_checksum,
            "without_check": subjects(&messages.without_check),
        })
    });
    json!({
        "frames": coverage.frames,
        "judged_frames": coverage.judged_frames,
        "frame_share": coverage.frame_share(),
        "time_share": coverage.time_share(),
        "messages": messages,
    })
}

fn rule(result: &RuleResult) -> Value {
    let RuleResult { rule, severity, findings, occurrences, failing, .. } = result;
    json!({"rule": rule.name, "severity": severity.map(Severity::name), "findings": findings, "occurrences": occurrences, "failing": failing})
}

fn expectation(result: &ExpectationResult) -> Value {
    let wanted = &result.expectation;
    json!({"rule": wanted.rule.name, "node": wanted.node, "id": wanted.id, "count": wanted.count, "found": result.found, "met": result.met})
}

fn requirement(report: &Report, result: &RequirementResult) -> Value {
    let unmade_moves = result.unmade_moves.iter().map(|(from, to)| json!({"from": from, "to": to}));
    json!({
        "name": result.name,
        "rule": result.rule.name,
        "about": result.about,
        "optional": result.optional,
        "status": report.outcome.status_of(result).name(),
        "held": result.held,
        "broken": result.broken,
        "undecided": result.undecided,
        "untried": result.untried,
        "margin": result.margin.as_ref().map(room),
        "state": result.state,
        "unmade_moves": unmade_moves.collect::<Value>(),
    })
}

fn room(room: &Room) -> Value {
    let unit = if matches!(room.room, Quantity::Time(_)) { "ns" } else { &room.unit };
    json!({"margin": quantity(&room.room), "unit": unit, "frame": room.frame, "or_worse": room.or_worse})
}

fn bus(bus: &BusView) -> String {
    let clock = bus.clock.timed.then(|| {
        json!({"resolution_ns": bus.clock.resolution_ns, "batching_ns": bus.clock.batching_ns, "backward_ns": bus.clock.backward_ns})
    });
    let Figures { values, tables, distributions, margins, .. } = &bus.figures;
    let activity = &bus.activity;
    let mut text = json!({
        "interface": bus.interface_name,
        "protocol": bus.protocol.name(),
        "name": bus.custom_name,
        "synchronised": bus.synchronised,
        "frames": bus.frames,
        "coverage": coverage(&bus.coverage),
        "recorded_ns": bus.clock.timed.then_some(bus.recorded_ns),
        "clock": clock,
        "tolerance_ns": bus.tolerance_ns,
        "bitrate": bus.bitrate,
        "figures": figures(values),
        "margins": margins.iter().map(margin).collect::<Value>(),
        "tables": self::tables(tables),
        "units": units(values, tables),
        "activity": {
            "start_ns": activity.start_ns,
            "bucket_ns": activity.bucket_ns,
            "frames": activity.frames,
            "faults": activity.faults,
            "load": activity.load.iter().map(|load| (load * 1e4).round() / 1e4).collect::<Value>(),
            "level": activity.level.as_ref().map(|(name, peaks)| json!({"name": name, "peaks": peaks})),
        },
    })
    .to_string();
    append_list(&mut text, "nodes", bus.lanes.iter().map(|entry| lane(entry).to_string()));
    append_list(
        &mut text,
        "distributions",
        distributions.iter().map(|entry| distribution(entry).to_string()),
    );
    text
}

fn is_extended(subject: Subject) -> Option<bool> {
    (!subject.is_node()).then_some(matches!(subject, Subject::ExtendedId(_)))
}

/// Puts `node`, `id` and `extended` before the keys of `rest`.
fn about(subject: Option<Subject>, rest: Value) -> Value {
    let number = |is_node| subject.filter(|subject| subject.is_node() == is_node).map(Subject::number);
    let extended = subject.and_then(is_extended);
    let head = [("node", json!(number(true))), ("id", json!(number(false))), ("extended", json!(extended))];
    let rest = if let Value::Object(rest) = rest { rest } else { Map::new() };
    head.into_iter().map(|(key, value)| (key.to_owned(), value)).chain(rest).collect::<Map<_, _>>().into()
}

fn lane(lane: &Lane) -> Value {
    let intervals = lane
        .intervals
        .map(|times| json!({"min_ns": times.min_ns, "mean_ns": times.mean_ns, "max_ns": times.max_ns}));
    about(
        Some(lane.subject),
        json!({
            "name": lane.name,
            "sender": lane.sender,
            "state": lane.state.name(),
            "frames": lane.frames,
            "findings": lane.findings,
            "last_frame": lane.last.map(|mark| mark.frame),
            "period_ns": lane.period_ns,
            "checks": lane.checks,
            "interval": intervals,
        }),
    )
}

fn unit(unit: Unit) -> &'static str {
    if unit == Unit::Time { "ns" } else { "count" }
}

fn margin(margin: &Margin) -> Value {
    let Margin { limit, worst, frame, .. } = margin;
    about(
        margin.subject,
        json!({"rule": margin.rule.name, "unit": unit(margin.unit), "limit": limit, "worst": worst, "margin": margin.margin, "frame": frame}),
    )
}

fn distribution(distribution: &Distribution) -> Value {
    about(
        distribution.subject,
        json!({
            "name": distribution.key,
            "unit": unit(distribution.unit),
            "count": distribution.count,
            "min": distribution.min,
            "mean": distribution.mean,
            "median": distribution.median,
            "p99": distribution.p99,
            "max": distribution.max,
            "lower_limit": distribution.lower_limit,
            "upper_limit": distribution.upper_limit,
            "bins": distribution.bins.iter().filter(|bin| bin.count > 0).map(|bin| json!([bin.from, bin.to, bin.count])).collect::<Value>(),
        }),
    )
}

/// Times are nanoseconds, shares are of 1, and rates are bit/s.
fn quantity(quantity: &Quantity) -> Value {
    match quantity {
        Quantity::None => Value::Null,
        Quantity::Count(number) | Quantity::Time(number) => json!(number),
        Quantity::Share(number) | Quantity::Bitrate(number) | Quantity::Number(number) => json!(number),
        Quantity::Subject(subject) => json!(subject.number()),
        other => json!(other.to_string()),
    }
}

/// What the figures and the tables' columns measure, since their keys differ from protocol to protocol.
pub(crate) fn units(values: &[Figure], tables: &[Table]) -> Value {
    let unit = |quantity: &Quantity| match quantity {
        Quantity::None => None,
        Quantity::Count(_) => Some("count"),
        Quantity::Time(_) => Some("ns"),
        Quantity::Share(_) => Some("share"),
        Quantity::Bitrate(_) => Some("bit/s"),
        Quantity::Number(_) => Some("number"),
        Quantity::Subject(subject) => Some(if subject.is_node() { "node" } else { "id" }),
        _ => Some("text"),
    };
    let mut units: Map<_, _> =
        values.iter().filter_map(|figure| Some((figure.key.into(), unit(&figure.value)?.into()))).collect();
    for table in tables {
        for (index, column) in table.columns.iter().enumerate() {
            let found = table.rows.iter().find_map(|row| unit(row.get(index)?));
            units.extend(found.map(|unit| (format!("{}.{column}", table.key), unit.into())));
        }
    }
    units.into()
}

pub(crate) fn figures(values: &[Figure]) -> Value {
    values.iter().map(|figure| (figure.key.to_owned(), quantity(&figure.value))).collect::<Map<_, _>>().into()
}

pub(crate) fn tables(tables: &[Table]) -> Value {
    let rows = |table: &Table| -> Value {
        let row = |row: &Vec<Quantity>| {
            table
                .columns
                .iter()
                .map(|&column| column.to_owned())
                .zip(row.iter().map(quantity))
                .collect::<Map<_, _>>()
        };
        table.rows.iter().map(row).collect()
    };
    tables.iter().map(|table| (table.key.to_owned(), rows(table))).collect::<Map<_, _>>().into()
}
