//! What the runtime takes from the machine.

use crate::{OrFail, program, scenarios};

scenarios!("manners.c": no_region, wide_nest, idle, user_ids);

#[test]
fn honest_computation_summons_no_crowd() {
    let run = program("manners.c").arg("honest_computation").cpus(2);
    run.succeed_quietly().or_fail();
}
