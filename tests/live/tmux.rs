//! A real terminal for the monitor.

use crate::support::{Workdir, wait_for};

/// A tmux server of the test's own, running one command and then telling how it left the terminal.
pub struct Tmux<'a>(&'a Workdir);

impl<'a> Tmux<'a> {
    /// `buslint` in `command` runs as the process whose number is in the file `pid`.
    pub fn start(workdir: &'a Workdir, command: &str) -> Self {
        let command = command.replace("buslint", r#"sh -c 'echo $$ >pid; exec buslint "$@"' -"#);
        let tell = r#"code=$?; [ "$(stty -g)" = "$before" ] && echo "restored, exit $code"; sleep 600"#;
        workdir.write("script", &format!("before=$(stty -g); {command}; {tell}"));
        let tmux = Self(workdir);
        tmux.run("-f /dev/null new-session -d -x 80 -y 24 sh script");
        tmux
    }

    pub fn run(&self, arguments: &str) -> String {
        self.0.run(&format!("tmux -u -S socket {arguments}"))
    }

    pub fn wait_for(&self, words: &str) -> String {
        let mut screen = String::new();
        wait_for(
            || format!("`{words}` on\n{}", self.run("capture-pane -p")),
            || {
                screen = self.run("capture-pane -p");
                screen.contains(words)
            },
        );
        screen
    }

    pub fn press(&self, keys: &str, awaited: &str) -> String {
        self.run(&format!("send-keys {keys}"));
        self.wait_for(awaited)
    }

    pub fn wait_for_exit(&self, code: u8) -> String {
        let screen = self.wait_for(&format!("restored, exit {code}"));
        assert_eq!(self.run("display-message -p '#{alternate_on} #{cursor_flag}'"), "0 1\n");
        screen
    }
}

impl Drop for Tmux<'_> {
    fn drop(&mut self) {
        // A test may have closed it already.
        let _ = self.0.shell("tmux -S socket kill-server").output();
    }
}
