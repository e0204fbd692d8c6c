//! DBC files, and their signals' values.
#![no_main]

use std::sync::Arc;

use buslint_checker::{Bus, Hints};
use buslint_decoder::dbc::Database;
use buslint_decoder::{CanFrame, Decoder, Payload};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(database) = Database::parse(&buslint_capture::decode_text(bytes)) else { return };
    for (message, data) in database.messages().flat_map(|message| [(message, [0; 64]), (message, [0xFF; 64])])
    {
        let dissection =
            database.dissect(&Payload::Can(CanFrame::new(message.id, message.extended, &data))).unwrap();
        std::hint::black_box(
            dissection.fields.iter().map(|(_, value)| value.to_string()).collect::<String>(),
        );
    }
    let hints = Hints { dbcs: vec![Arc::new(database).into()], ..Hints::default() };
    std::hint::black_box(
        Bus::parse_with("fuzz", "protocol = 'can'\nbitrate = 500000", &hints).unwrap().design(),
    );
});
