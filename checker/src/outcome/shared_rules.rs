//! The rules about the capture, the link and the bus as a whole, which hold under every protocol.

super::rule::rules! {
    BUS_SILENT, "bus.silent", Link, Error, "The whole bus stopped",
        "No frame of this bus came for longer than `silence`. Any later record proves it, a foreign one too, and \
         so does the clock in a live run. No node is blamed, and the machine synchronises again.";
    BUS_RESTART, "bus.restart", Absence, Error, "The bus paused and started afresh",
        "After a pause shorter than `silence`, a new round began at its start and the nodes came back. No node is \
         blamed, and what the pause broke is listed under this finding.";
    LINK_FCS, "link.fcs", Link, Error, "The recorder received a damaged frame",
        "The capture marks the frame as having a wrong FCS or another link error. It is not believed, no node is \
         named, and the machine synchronises again.";
    LINK_CARRIER, "link.carrier", Link, Error, "The link has no carrier",
        "A live interface lost its carrier, or never had one. The silence that follows is part of this finding.";
    CAPTURE_DROPPED, "capture.dropped", Link, Warning, "The recorder lost frames",
        "The capture, the adapter, the kernel or buslint's own queue reports lost frames. The machine synchronises \
         again, so that the bus is not blamed for them.";
    CAPTURE_LOSSY, "capture.lossy", Link, Warning, "The recorder seems to lose frames",
        "Single frames are missing here and there, from all senders alike, and the bus carries on as if they had \
         come. They are listed under this one finding, and no node is blamed.";
    CAPTURE_TIME, "capture.time", Link, Warning, "The recorder's clock steps",
        "A time stamp is earlier than the one before it on the same interface by more than the tolerance, or the \
         wall clock was set, either way, in a live run. All such steps of one interface are one finding. The \
         machine synchronises again.";
    CAPTURE_TRUNCATED, "capture.truncated", Link, Warning, "The last record is cut short",
        "The capture ends within a record, which is not counted. The finding sits on the last whole one.";
    CAPTURE_UNREADABLE, "capture.unreadable", Link, Warning, "Lines of a log could not be read",
        "The finding shows the first such line and counts them all. Each may have been a frame, so the machine \
         synchronises again. The command exits 2 unless `--skip-unreadable` is given.";
    EXPECT_UNMET, "expect.unmet", Link, Error, "An expected finding did not come",
        "An `[[expect]]` of the bus file matched no finding, or another number of them than its `count`.";
}
