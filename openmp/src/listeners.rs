//! Who listens to the events.

use crate::events::{self, Listener};
use crate::races::{BesideArcher, Races};
use crate::{ompt, sanitizer};

/// The tool comes first, so that the order which the sanitizer is told covers the tool's own data.
fn search() -> Vec<&'static dyn Listener> {
    let (tool, file) = marcel::undisturbed(ompt::start).unzip();
    // A user who asks for Archer wants its account of the program's order, as far as that goes.
    let is_archer = file.is_some_and(|file| file.to_string_lossy().contains("libarcher"));
    let races: &dyn Listener = if is_archer { &BesideArcher } else { &Races };
    let races = sanitizer::is_present().then_some(races);
    tool.into_iter().chain(races).collect()
}

#[used]
#[unsafe(link_section = ".init_array")]
static ON_LOAD: extern "C" fn() = {
    extern "C" fn on_load() {
        ompt::look_up_at_load();
        events::set_search(search);
    }
    on_load
};
