//! A running check on a terminal: who is on the bus, whose turn it is and what is going wrong.
//!
//! A [`Screen`] is drawn from the engine's snapshots and knows no protocol. A [`Terminal`] shows it.
//!
//! ```
//! use buslint_checker::{Engine, Setup};
//! use buslint_tui::{Key, Request, Screen, Source};
//!
//! let engine = Engine::new(Screen::watching(Setup::default()));
//! let mut screen = Screen::new("can0");
//! screen.show(engine.snapshot(), &engine, Source::Live);
//! assert!(screen.text(80, 24).contains("WAITING"));
//! assert_eq!(screen.press(Key::Char('q')), Some(Request::Quit));
//! ```

mod followed;
mod frame_store;
mod grid;
mod keys;
mod layout;
mod panel_data;
mod panels;
mod part;
mod picture;
mod plot;
mod rates;
mod row;
mod screen;
mod selection;
mod snapshot;
mod source;
mod style;
mod terminal;
mod view;

pub use keys::{Key, Request};
pub use screen::Screen;
pub use source::Source;
pub use terminal::{Input, Terminal};
