//! Who listens to the events.

use crate::events::{self, Listener};

fn search() -> Vec<&'static dyn Listener> {
    Vec::new()
}

#[used]
#[unsafe(link_section = ".init_array")]
static ON_LOAD: extern "C" fn() = {
    extern "C" fn on_load() {
        events::set_search(search);
    }
    on_load
};
