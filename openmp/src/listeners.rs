//! Who listens to the events.

use crate::events::{self, Listener};
use crate::races::Races;
use crate::sanitizer;

fn search() -> Vec<&'static dyn Listener> {
    Vec::from_iter(sanitizer::is_present().then_some(&Races as &dyn Listener))
}

#[used]
#[unsafe(link_section = ".init_array")]
static ON_LOAD: extern "C" fn() = {
    extern "C" fn on_load() {
        events::set_search(search);
    }
    on_load
};
