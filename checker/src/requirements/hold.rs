//! `always` and `never`.

use std::sync::Arc;

use super::pattern::Pattern;
use super::referee::{Complaint, Referee, Unit};
use super::view::View;
use crate::bus_file::{Condition, Hold};

impl Pattern for Arc<Hold> {
    #[inline(always)]
    fn judge(&mut self, view: &View<'_>, referee: &mut Referee<'_, '_>) {
        let is_judged = match &self.each {
            Some(each) => view.fires(each),
            None => view.is_fresh(&self.condition.expression),
        };
        if !is_judged {
            return;
        }
        referee.score.has_fired = true;
        let Condition { expression, wanted } = &self.condition;
        let Some((truth, room)) = expression.truth_and_room(view) else { return };
        if let Some(room) = room {
            referee.note_room(if *wanted { room } else { 0.0 - room }, Unit::Of(expression));
        }
        if truth == *wanted {
            return referee.held();
        }
        referee.frame_broke(|referee| {
            let mut complaint = complaint(&self.condition, view);
            if let Some(each) = &self.each {
                complaint.expected += &format!(", on each `{}`", each.text());
            }
            let scope = &referee.requirement.scope;
            let after = scope.after.as_ref().map(|after| &after.expression);
            if let Some(opener) = after.or(scope.condition.as_ref()).map(|opener| opener.text()) {
                complaint.seen +=
                    &format!("; `{opener}` opened the scope at {}", referee.record.opened.words("its start"));
                complaint.since = Some(referee.record.opened);
            }
            complaint
        });
    }
}

pub(super) fn complaint(condition: &Condition, view: &View<'_>) -> Complaint {
    let Condition { expression, wanted } = condition;
    Complaint {
        message: expression.complaint(view),
        expected: format!("{} `{}`", if *wanted { "always" } else { "never" }, expression.text()),
        seen: expression.operands(view),
        since: None,
    }
}
