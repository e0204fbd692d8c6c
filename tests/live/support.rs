//! Processes to wait for, places to run in, and traffic to send.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{env, fs};

use buslint_capture::live::{Transmitter, list_interfaces};
use buslint_capture::{Event, EventBuffer};
use buslint_checker::Bus;
use buslint_simulator::{Options, Simulation};
use serde_json::Value;
use tempfile::TempDir;

pub const BUSLINT: &str = env!("CARGO_BIN_EXE_buslint");
/// Far longer than any step takes on a busy machine.
const HANG_TIMEOUT: Duration = Duration::from_secs(180);
const IN_NAMESPACE: &str = "BUSLINT_TEST_IN_NAMESPACE";

/// Only the order of its frames can be wrong, however a busy host delays them.
pub const RING: &str =
    "protocol = 'nop'\nbitrate = 10_000_000_000\n[nop]\norder = [1, 2, 3, 4]\ntimeout = '600s'";
/// The same ring, as it is simulated.
pub const QUICK_RING: &str =
    "protocol = 'nop'\nbitrate = 100_000_000\n[nop]\norder = [1, 2, 3, 4]\ntimeout = '1ms'";

pub fn wait_for(what: impl Fn() -> String, mut has_come: impl FnMut() -> bool) {
    let started = Instant::now();
    while !has_come() {
        assert!(started.elapsed() < HANG_TIMEOUT, "waited in vain for {}", what());
        thread::sleep(Duration::from_millis(20));
    }
}

/// Runs the calling test again under `wrapper`.
pub fn run_again_under(wrapper: &mut Command) {
    let test = thread::current().name().unwrap().to_owned();
    let output =
        wrapper.arg(env::current_exe().unwrap()).args(["--exact", "--ignored", &test]).output().unwrap();
    let [out, errors] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && out.contains(" 1 passed"), "{out}{errors}");
}

/// Runs the calling test again in namespaces of its own. In that run, `left` and `right` are a veth pair.
pub fn in_namespace() -> Option<Workdir> {
    if env::var_os(IN_NAMESPACE).is_none() {
        run_again_under(
            Command::new("unshare").args(["--map-root-user", "--net", "--mount"]).env(IN_NAMESPACE, "1"),
        );
        return None;
    }
    let workdir = Workdir::new();
    workdir.run("ip link add left type veth peer name right");
    // With an IPv6 address, the kernel would send frames of its own.
    workdir.run("for end in left right; do ip link set $end addrgenmode none; ip link set $end up; done");
    let has_link = || list_interfaces().unwrap().iter().filter(|interface| interface.running).count() == 2;
    wait_for(|| "the link".into(), has_link);
    Some(workdir)
}

/// A folder to work in, with `ring.toml` and `quick.toml`.
pub struct Workdir(TempDir);

impl Workdir {
    pub fn new() -> Self {
        let workdir = Self(TempDir::new().unwrap());
        workdir.write("ring.toml", RING);
        workdir.write("quick.toml", QUICK_RING);
        workdir
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path().join(name), text).unwrap();
    }

    /// A shell command, in which `buslint` is the one under test.
    pub fn shell(&self, script: &str) -> Command {
        let path =
            format!("{}:{}", Path::new(BUSLINT).parent().unwrap().display(), env::var("PATH").unwrap());
        let mut command = Command::new("sh");
        command.args(["-ec", script]).current_dir(self.path()).env("PATH", path).env("LC_ALL", "C.UTF-8");
        command
    }

    /// Runs a command that must succeed, and gives its output.
    pub fn run(&self, script: &str) -> String {
        let output = self.shell(script).output().unwrap();
        assert!(output.status.success(), "{script}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn start(&self, arguments: &str) -> Running {
        self.start_script(&format!("exec buslint {arguments}"))
    }

    pub fn start_script(&self, script: &str) -> Running {
        let mut command = self.shell(script);
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (out, errors) = (
            CapturedOutput::of(child.stdout.take().unwrap()),
            CapturedOutput::of(child.stderr.take().unwrap()),
        );
        Running { input: child.stdin.take(), child, out, errors }
    }

    /// Starts `check -i` or `record`, and waits until it captures.
    pub fn listen(&self, arguments: &str) -> Running {
        let running = self.start(arguments);
        running.errors.wait_for("Ctrl-C ends");
        running
    }
}

/// What a process has written so far.
pub struct CapturedOutput {
    so_far: Arc<Mutex<String>>,
    reader: Option<JoinHandle<()>>,
}

impl CapturedOutput {
    fn of(stream: impl Read + Send + 'static) -> Self {
        let so_far = Arc::new(Mutex::new(String::new()));
        let shared = Arc::clone(&so_far);
        let read = move || {
            BufReader::new(stream).lines().for_each(|line| *shared.lock().unwrap() += &(line.unwrap() + "\n"))
        };
        Self { so_far, reader: Some(thread::spawn(read)) }
    }

    pub fn now(&self) -> String {
        self.so_far.lock().unwrap().clone()
    }

    pub fn wait_for(&self, words: &str) {
        let is_closed = || self.reader.as_ref().is_none_or(JoinHandle::is_finished);
        wait_for(|| format!("`{words}` in {}", self.now()), || is_closed() || self.now().contains(words));
        assert!(self.now().contains(words), "no `{words}` in {}", self.now());
    }

    fn whole(&mut self) -> String {
        self.reader.take().unwrap().join().unwrap();
        self.now()
    }
}

pub struct Running {
    child: Child,
    pub input: Option<ChildStdin>,
    pub out: CapturedOutput,
    pub errors: CapturedOutput,
}

#[derive(Debug)]
pub struct Ended {
    pub code: Option<i32>,
    pub out: String,
    pub errors: String,
}

impl Running {
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn end(mut self) -> Ended {
        wait_for(|| "the process to end".into(), || self.child.try_wait().unwrap().is_some());
        Ended { code: self.child.wait().unwrap().code(), out: self.out.whole(), errors: self.errors.whole() }
    }

    pub fn end_by(self, signal: &str) -> Ended {
        self.signal(signal);
        self.end()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // It has usually ended by now.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

impl Ended {
    /// The JSON report, which is the last line.
    pub fn report(&self) -> Value {
        serde_json::from_str(self.out.lines().last().unwrap_or_else(|| panic!("{self:?}"))).unwrap()
    }
}

/// One run of the quick ring, to be sent piece by piece.
pub struct Traffic(Simulation);

impl Traffic {
    pub fn with(faults: &[&str]) -> Self {
        let mut options = Options::default();
        (options.injections, options.minimal) =
            (faults.iter().map(|fault| fault.parse().unwrap()).collect(), true);
        Self(Simulation::new(&Bus::parse("quick.toml", QUICK_RING).unwrap(), &options).unwrap())
    }

    /// Sends the next frames on `left`, as fast as they go.
    pub fn send(&mut self, count: usize) {
        self.send_on("left", count);
    }

    pub fn send_on(&mut self, interface: &str, count: usize) {
        let mut frames = EventBuffer::default();
        while frames.len() < count {
            if let Some(event @ Event::Frame(_)) = self.0.next_event().unwrap() {
                frames.push(&event);
            }
        }
        Transmitter::open(interface).unwrap().send_all(frames.frames()).unwrap();
    }

    pub fn faulty_frames(&self) -> Vec<u64> {
        self.0.expected().iter().map(|expected| expected.frame).collect()
    }
}
