//! Zones of unequal size, each a bubble of threads that step together.

use marcel::sync::{Barrier, Mutex};
use marcel::{Bubble, Builder};
use marcel_schedulers::Spread;

const THREADS: usize = 4;
const STEPS: u64 = 10;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    marcel::init(Spread::default())?;

    let mut zones = [800, 160, 40].map(|cells| (vec![0; cells], Barrier::new(THREADS)));
    let (mesh, total) = (Bubble::new(), &Mutex::new(0));
    marcel::scope(|scope| {
        for (cells, stepped) in &mut zones {
            let (zone, stepped, share) = (Bubble::new(), &*stepped, cells.len() / THREADS);
            zone.set_load(cells.len() as u64);
            mesh.insert_bubble(&zone)?;
            for part in cells.chunks_mut(share) {
                Builder::new().bubble(&zone).spawn_scoped(scope, move || {
                    for step in 1..=STEPS {
                        part.iter_mut().for_each(|cell| *cell += step);
                        stepped.wait();
                    }
                    *total.lock().unwrap() += part.iter().sum::<u64>();
                })?;
            }
        }
        Ok::<(), Box<dyn std::error::Error>>(())
    })?;
    println!("total {}", total.lock().unwrap());
    Ok(())
}
