//! Runs scripts in Lua 5.4, against the model of Wireshark in `model.lua`.

use mlua::{Function, Lua, LuaOptions, StdLib, Table};

use crate::Error;
use crate::input::DissectorInput;

pub(crate) const SOURCE: &str = include_str!("model.lua");

pub(crate) struct Model {
    lua: Lua,
    load: Function,
    dissect: Function,
    post_dissect: Function,
}

impl Model {
    pub fn new() -> Result<Self, String> {
        let start = || {
            let lua = Lua::new_with(StdLib::MATH | StdLib::STRING | StdLib::TABLE, LuaOptions::default())?;
            let model: Table = lua.load(SOURCE).set_name("=model").eval()?;
            Ok(Self {
                load: model.get("load")?,
                dissect: model.get("dissect")?,
                post_dissect: model.get("post_dissect")?,
                lua,
            })
        };
        start().map_err(explain)
    }

    /// With a script loaded.
    pub fn of_script(script: &str) -> Result<Self, Error> {
        let model = Self::new().map_err(Error::Script)?;
        model.load(script).map_err(Error::Script)?;
        Ok(model)
    }

    pub fn load(&self, script: &str) -> Result<(), String> {
        self.load.call(script).map_err(explain)
    }

    /// What Wireshark would show, as lines of `NAME=VALUE`.
    pub fn dissect(&self, input: &DissectorInput<'_>) -> Result<String, String> {
        let run = || {
            let facts = self.lua.create_table_with_capacity(0, input.facts.len())?;
            for (name, fact) in &input.facts {
                facts.raw_set(*name, self.lua.create_string(fact)?)?;
            }
            let data = self.lua.create_string(input.data)?;
            self.dissect.call((input.table, &*input.key, data, input.missing_bytes, facts))
        };
        run().map_err(explain)
    }

    /// The same for what post-dissectors add to a frame with these comments.
    pub fn post_dissect(&self, comments: &[String]) -> Result<String, String> {
        self.post_dissect.call(comments.to_vec()).map_err(explain)
    }
}

/// The cause, and the script's line from the stack trace.
fn explain(error: mlua::Error) -> String {
    let text = error.to_string();
    let mut lines = text.lines();
    let cause = lines.next().unwrap_or_default().trim_start_matches("runtime error: ");
    match lines.find_map(|line| line.trim().strip_prefix("dissector:")?.split(':').next()) {
        Some(line) => format!("{cause} (line {line} of the script)"),
        None => cause.into(),
    }
}
