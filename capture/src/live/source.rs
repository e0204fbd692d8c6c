//! The consumer's end of a live capture.

use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use super::capture::Capture;
use super::clocks::SystemClocks;
use super::pipe::{self, PipeClock};
use super::queue::{Message, Queue};
use super::{Batch, LiveOptions, serial_port, system};
use crate::{Error, ReadOptions, Reader};

/// An interface or pipe that is being read. Dropping it stops that.
///
/// If the consumer falls behind, an interface drops frames and says where, and a pipe waits.
pub struct LiveSource {
    name: String,
    queue: Queue,
    batch: Batch,
    pipe_clock: Option<PipeClock>,
}

impl LiveSource {
    /// Opens an Ethernet or CAN interface, or a serial port by its path. Every frame after this returns is captured.
    pub fn open(name: &str, options: &LiveOptions) -> Result<Self, Error> {
        let device = match serial_port::is_port(name) {
            true => serial_port::open(name, options.serial_line.as_ref()),
            false => system::open(name, options),
        };
        let device = device.map_err(|cause| Error::new(name, cause))?;
        let capture = Capture::new(name, device, SystemClocks);
        Ok(Self::start(name, None, move |queue| capture.run(queue)))
    }

    /// Reads a capture as it comes.
    pub fn from_pipe(name: &str, input: impl Read + Send + 'static, options: ReadOptions) -> Self {
        let own_name = name.to_owned();
        Self::start(name, Some(PipeClock::new()), move |queue| {
            pipe::read(Reader::new_with(&own_name, input, &options), queue)
        })
    }

    fn start(name: &str, pipe_clock: Option<PipeClock>, work: impl FnOnce(&Queue) + Send + 'static) -> Self {
        let queue = Queue::default();
        let own_queue = queue.clone();
        let failure = Error::new(name, "the capture thread failed");
        let spawned = thread::Builder::new().name("capture".into()).spawn(move || {
            if catch_unwind(AssertUnwindSafe(|| work(&own_queue))).is_err() {
                own_queue.push(Message::Failed(failure));
            }
        });
        if let Err(error) = spawned {
            queue.push(Message::Failed(Error::new(name, format_args!("cannot start a thread: {error}"))));
        }
        Self { name: name.into(), queue, batch: Batch::default(), pipe_clock }
    }

    /// The interface's or pipe's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The next batch, or `None` if there is none within `timeout`.
    ///
    /// An error comes after all that was read before it. After an error or the last batch, every call gives
    /// an empty last batch at once.
    pub fn next_batch(&mut self, timeout: Duration) -> Result<Option<&Batch>, Error> {
        self.batch.events.clear();
        if self.batch.is_last {
            return Ok(Some(&self.batch));
        }
        let until_tick = self.pipe_clock.as_ref().map_or(Duration::MAX, PipeClock::until_tick);
        match (self.queue.pop(timeout.min(until_tick)), &mut self.pipe_clock) {
            (Some(Message::Batch(batch)), _) => self.accept(batch, false),
            (Some(Message::Drained(batch)), _) => self.accept(batch, true),
            (Some(Message::Failed(error)), _) => {
                self.batch.is_last = true;
                return Err(error);
            }
            (None, Some(clock)) if until_tick <= timeout => {
                clock.tick();
                self.batch.complete_until_ns = clock.complete_until_ns();
                // A thread that waits on a pipe cannot be woken to say this itself.
                self.batch.is_last = self.queue.is_stopping() && !clock.awaits_frames();
                self.batch.leaves_backlog = self.batch.is_last && clock.is_reading();
            }
            (None, _) => return Ok(None),
        }
        if let Some(clock) = &self.pipe_clock
            && self.batch.is_last
        {
            clock.complete_last_batch(&mut self.batch);
        }
        Ok(Some(&self.batch))
    }

    fn accept(&mut self, mut batch: Batch, drained: bool) {
        if let Some(clock) = &mut self.pipe_clock {
            clock.received(&batch.events, drained, Instant::now());
            batch.complete_until_ns = clock.complete_until_ns();
            if drained && !clock.outruns_real_time() {
                batch.leaves_backlog = false;
            }
        }
        self.queue.recycle(std::mem::replace(&mut self.batch, batch).events);
    }

    /// Ends the capture. What has been received still comes, up to a batch that [is last](Batch::is_last).
    pub fn stop(&self) {
        self.queue.stop();
    }

    /// Ends the capture at a deadline, which is now. Unlike [`stop`](Self::stop), it waits up to 2.5 s for the frames
    /// that a silent pipe's writer may hold, so that the last batch is complete until the deadline.
    pub fn stop_when_complete(&mut self) {
        if let Some(clock) = &mut self.pipe_clock {
            clock.set_deadline();
        }
        self.stop();
    }
}

impl Drop for LiveSource {
    fn drop(&mut self) {
        self.stop();
    }
}

impl fmt::Debug for LiveSource {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("LiveSource").field("name", &self.name).finish_non_exhaustive()
    }
}
