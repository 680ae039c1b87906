//! Calling the policy for a new nested bubble, and for the hooks that see every tree.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::Bubble;
use super::scene::Scene;
use crate::ground::Thread;
use crate::os;
use crate::policy::{EntityId, Holder, refuse_reentry};
use crate::runtime::Runtime;

pub(super) fn place_near(runtime: &'static Runtime, bubble: &Arc<Bubble>, master: &Thread) {
    refuse_reentry();
    let scope = master.placement.share();
    let hint = bubble
        .parent()
        .map_or(0, |(parent, index)| parent.contents().entries[index].hint);
    let mut scene = Scene::new(runtime);
    let entity = scene.add(bubble, hint);
    scene.measure();
    // A new team joins its master aside, unless a hook may be bringing the master back just now.
    let is_hooked = runtime.settings.is_hooked;
    let placing = is_hooked.then(|| bubble.whole_tree().placing.try_lock());
    let may_join = placing.as_ref().is_none_or(Result::is_ok);
    match master.placement.home() {
        Some(private @ Holder::Private(_)) if may_join => scene.board.move_to(entity, private),
        _ if runtime.machine.children(scope).is_empty() => scene.board.move_to(entity, scope),
        _ => scene.submit(entity, scope),
    }
    scene.apply(scope, None);
}

/// Calls a hook on a board of every tree.
fn with_forest(runtime: &'static Runtime, hook: impl FnOnce(&mut Scene)) {
    let roots = runtime.forest().roots();
    let _placing: Vec<_> = roots
        .iter()
        .map(|root| root.tree.placing.lock().unwrap())
        .collect();
    let (ticket, mut scene) = (runtime.forest().ticket(), Scene::new(runtime));
    for root in &roots {
        scene.add(root, root.hint.load(Relaxed));
    }
    scene.measure();
    hook(&mut scene);
    if scene.board.is_changed() {
        scene.apply(runtime.machine.root(), Some(ticket));
    }
    // A thread that was set aside may have left the trees since, as when its master opened another
    // team in its team's place. No hook could ever bring it back.
    if !runtime.runqueue(runtime.aside()).looks_empty() {
        let seen: HashSet<_> = scene.threads.iter().map(|actor| actor.thread.id).collect();
        runtime.bring_back(|thread| !seen.contains(&thread.id));
    }
}

pub(crate) fn tick(runtime: &'static Runtime) {
    with_forest(runtime, |scene| {
        runtime.config.policy.tick(&mut scene.board)
    });
}

pub(crate) fn idle(runtime: &'static Runtime, pu: usize) {
    let has_news = &runtime.forest().has_news;
    let is_due = || {
        let is_waited_for = !runtime.runqueue(runtime.aside()).looks_empty();
        is_waited_for && has_news.load(Relaxed) && has_news.swap(false, AcqRel)
    };
    if runtime.settings.wants.idle_once && !is_due() {
        return;
    }
    with_forest(runtime, |scene| {
        runtime.config.policy.idle(&mut scene.board, pu)
    });
}

/// Shows the policy the largest whole bubble around a thread that was found above a leaf. Returns
/// whether the worker of `pu` may still run the thread.
pub(crate) fn meet(runtime: &'static Runtime, thread: &Thread, pu: usize) -> bool {
    with_forest(runtime, |Scene { board, threads, .. }| {
        let Some(actor) = threads.iter().find(|actor| actor.thread.id == thread.id) else {
            return;
        };
        let around =
            std::iter::successors(board.parent(actor.entity), |&bubble| board.parent(bubble));
        let is_together = |bubble: &EntityId| {
            board
                .threads(*bubble)
                .all(|other| board.current(other) == board.current(actor.entity))
        };
        if let Some(bubble) = around.take_while(is_together).last() {
            runtime.config.policy.meet(board, bubble, pu);
        }
    });
    runtime.covers(thread.placement.runqueue(), pu)
}

pub(crate) fn start_daemons(runtime: &'static Runtime) {
    for (index, period) in runtime.config.policy.daemons().into_iter().enumerate() {
        let started = runtime.pthread(c"marcel-daemon").spawn(move || {
            loop {
                std::thread::sleep(period);
                with_forest(runtime, |scene| {
                    runtime.config.policy.daemon(&mut scene.board, index)
                });
            }
        });
        started.unwrap_or_else(|error| os::out_of_threads(&error));
    }
}
