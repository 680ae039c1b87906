//! hwloc's synthetic descriptions, such as `pack:2 [numa] core:4 pu:2(indexes=core:pack)`.
//!
//! The manual of hwloc defines them, under "Synthetic topologies".

use super::hardware::Hardware;
use super::{Error, Kind, MAX_PUS};
use std::cmp::Reverse;

/// The most levels and attached nodes in a description.
const MAX_ITEMS: usize = 128;

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Known(Kind),
    /// It multiplies the levels below it, and has no place in the tree.
    InstructionCache,
    Unnamed,
}

const NODE: Type = Type::Known(Kind::Node);
const PU: Type = Type::Known(Kind::Pu);

struct Level<'a> {
    kind: Type,
    /// The number of its objects in the whole machine.
    width: usize,
    /// The nodes attached to each of them.
    nodes: usize,
    indexes: Option<&'a str>,
}

/// The levels from the machine down, and the `indexes` of the attached nodes.
struct Description<'a> {
    levels: Vec<Level<'a>>,
    node_indexes: Option<&'a str>,
}

pub(super) fn hardware(text: &str) -> Result<Hardware, Error> {
    let description = Description::parse(text).ok_or(Error::Synthetic)?;
    if description.pu_count() > MAX_PUS {
        return Err(Error::TooLarge);
    }
    let typed = description.typed();
    typed.and_then(|it| it.hardware()).ok_or(Error::Synthetic)
}

impl<'a> Description<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let mut rest = text.trim();
        let mut levels = vec![Level {
            kind: Type::Known(Kind::Machine),
            width: 1,
            nodes: 0,
            indexes: take_attributes(&mut rest)?,
        }];
        let mut node_indexes = None;
        for _ in 0..MAX_ITEMS {
            rest = rest.trim_start();
            let above = levels.last_mut()?;
            if rest.is_empty() {
                return Some(Self {
                    levels,
                    node_indexes,
                });
            } else if let Some(attached) = rest.strip_prefix('[') {
                let (mut inside, after) = attached.split_once(']')?;
                let name = take_while(&mut inside, |c| c != '(');
                node_indexes = take_attributes(&mut inside)?.or(node_indexes);
                (type_named(name)? == NODE && inside.is_empty()).then_some(())?;
                above.nodes += 1;
                rest = after;
            } else {
                let mut kind = Type::Unnamed;
                if !rest.starts_with(|c: char| c.is_ascii_digit()) {
                    let (name, after) = rest.split_once(':')?;
                    (kind, rest) = (type_named(name)?, after.trim_start());
                }
                let arity = take_number(&mut rest).filter(|&arity| arity > 0)?;
                let width = above.width.saturating_mul(arity);
                levels.push(Level {
                    kind,
                    width,
                    nodes: 0,
                    indexes: take_attributes(&mut rest)?,
                });
            }
        }
        None
    }

    fn pu_count(&self) -> usize {
        self.levels[self.levels.len() - 1].width
    }

    /// Gives unnamed levels their types, and checks that the types make a machine.
    fn typed(mut self) -> Option<Self> {
        let has_attached_nodes = self.levels.iter().any(|level| level.nodes > 0);
        let [_, inner @ .., last] = &mut self.levels[..] else {
            return None;
        };
        [PU, Type::Unnamed].contains(&last.kind).then_some(())?;
        last.kind = PU;
        if inner.iter().all(|level| level.kind == Type::Unnamed) {
            let types = usual_types(inner.len(), has_attached_nodes);
            for (level, kind) in inner.iter_mut().zip(types) {
                level.kind = kind;
            }
        }
        let count = |kind| inner.iter().filter(|level| level.kind == kind).count();
        let single = [Kind::Package, Kind::Die, Kind::Core].map(Type::Known);
        let is_valid = count(Type::Unnamed) + count(PU) == 0
            && count(NODE) + usize::from(has_attached_nodes) <= 1
            && single.into_iter().all(|kind| count(kind) <= 1);
        if let Some(level) = inner.iter_mut().find(|level| level.kind == NODE) {
            (level.nodes, self.node_indexes) = (1, level.indexes);
        }
        is_valid.then_some(self)
    }

    fn hardware(&self) -> Option<Hardware> {
        let total = self.pu_count();
        let cpus = self.numbers(self.levels.last()?.indexes, total)?;
        let (mut components, mut nodes) = (Vec::new(), Vec::new());
        for (depth, level) in self.levels.iter().enumerate() {
            let size = total / level.width;
            for (index, members) in cpus.chunks(size).enumerate() {
                match level.kind {
                    Type::Known(Kind::Machine | Kind::Node | Kind::Pu) => {}
                    Type::Known(kind) => components.push((kind, members.to_vec())),
                    Type::InstructionCache | Type::Unnamed => {}
                }
                // Nodes are numbered after everything that lies below their owner.
                let order = ((index + 1) * size, Reverse(depth));
                nodes.extend((0..level.nodes).map(|_| (order, members.to_vec())));
            }
        }
        nodes.sort_by_key(|node| node.0);
        let numbers = self.numbers(self.node_indexes, nodes.len())?.into_iter();
        let nodes = numbers.zip(nodes.into_iter().map(|node| node.1)).collect();
        Some(Hardware {
            cpus,
            components,
            nodes,
        })
    }

    /// The distinct numbers that an `indexes` attribute gives to `count` objects.
    fn numbers(&self, indexes: Option<&str>, count: usize) -> Option<Vec<usize>> {
        let numbers: Vec<usize> = match indexes {
            None => (0..count).collect(),
            Some(list) if list.bytes().all(|c| c == b',' || c.is_ascii_digit()) => {
                let number = |text: &str| Some(text.parse::<u32>().ok()? as usize);
                let numbers = list.split(',').take(count).map(number);
                numbers.collect::<Option<_>>()?
            }
            Some(pattern) => interleaved(self.loops(pattern, count)?, count)?,
        };
        let mut distinct = numbers.clone();
        distinct.sort_unstable();
        distinct.dedup();
        (distinct.len() == count).then_some(numbers)
    }

    /// The step and the length of each loop of a pattern such as `2*4:1*2` or `core:pack`.
    fn loops(&self, pattern: &str, count: usize) -> Option<Vec<(usize, usize)>> {
        if pattern.starts_with(|c: char| c.is_ascii_digit()) {
            let parse = |text: &str| {
                let (step, length) = text.split_once('*')?;
                step.parse().ok().zip(length.parse().ok())
            };
            return pattern.split(':').map(parse).collect();
        }
        let depth = |name| {
            let kind = type_named(name)?;
            self.levels.iter().position(|level| level.kind == kind)
        };
        let depths: Vec<usize> = pattern.split(':').map(depth).collect::<Option<_>>()?;
        let loops = depths.iter().map(|&depth| {
            let above = depths.iter().copied().filter(|&other| other < depth).max();
            let width = self.levels[depth].width;
            (count / width, width / self.levels[above.unwrap_or(0)].width)
        });
        Some(loops.collect())
    }
}

/// Numbers `count` objects by nested loops, of which the first varies fastest.
fn interleaved(mut loops: Vec<(usize, usize)>, count: usize) -> Option<Vec<usize>> {
    let covered = loops
        .iter()
        .try_fold(1, |covered: usize, &(step, length)| {
            covered.checked_mul(length).filter(|_| step > 0)
        })?;
    (1..=count).contains(&covered).then_some(())?;
    // The loop over neighbours may be left unsaid.
    loops.push((1, count / covered));
    let number = |object: usize| {
        let digits = loops.iter().rev();
        digits.fold(0, |high, (step, length)| {
            high * length + object / step % length
        })
    };
    Some((0..count).map(number).collect())
}

/// The types that hwloc gives to `count` unnamed levels above the PUs.
fn usual_types(count: usize, has_attached_nodes: bool) -> Vec<Type> {
    // Outermost first, each with the number of levels from which it appears.
    let usual = [
        (Type::Known(Kind::Package), 2),
        (NODE, 1),
        (Type::Known(Kind::Cache(3)), 6),
        (Type::Known(Kind::Cache(2)), 4),
        (Type::Known(Kind::Cache(1)), 5),
        (Type::InstructionCache, 7),
        (Type::Known(Kind::Core), 3),
    ];
    let room = count + usize::from(has_attached_nodes);
    let chosen = usual
        .into_iter()
        .filter(|&(kind, from)| from <= room && !(kind == NODE && has_attached_nodes));
    let mut types = vec![Type::Known(Kind::Group); room.saturating_sub(usual.len())];
    types.extend(chosen.map(|(kind, _)| kind));
    types
}

/// A type's name is in any case, and may be cut down to two letters.
fn type_named(name: &str) -> Option<Type> {
    let name = name.trim().to_ascii_lowercase();
    if let [b'l', level @ b'1'..=b'5', rest @ ..] = name.as_bytes() {
        let data = Type::Known(Kind::Cache(level - b'0'));
        let (kind, rest) = match rest {
            [b'i', rest @ ..] => (Type::InstructionCache, rest),
            [b'd' | b'u', rest @ ..] | rest => (data, rest),
        };
        return b"cache".starts_with(rest).then_some(kind);
    }
    let names = [
        ("package", Kind::Package),
        ("socket", Kind::Package),
        ("die", Kind::Die),
        ("numanode", Kind::Node),
        ("node", Kind::Node),
        ("group", Kind::Group),
        ("cluster", Kind::Group),
        ("module", Kind::Group),
        ("tile", Kind::Group),
        ("core", Kind::Core),
        ("pu", Kind::Pu),
    ];
    // Groups may carry their depth, as in `Group0`.
    let name = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let found = names.into_iter().find(|(full, _)| full.starts_with(name));
    found.filter(|_| name.len() > 1).map(|it| Type::Known(it.1))
}

fn take_while<'a>(rest: &mut &'a str, wanted: impl Fn(char) -> bool) -> &'a str {
    let taken;
    (taken, *rest) = rest.split_at(rest.find(|c| !wanted(c)).unwrap_or(rest.len()));
    taken
}

/// A number as C writes it. One too large for its type counts as the largest.
fn take_number(rest: &mut &str) -> Option<usize> {
    let text = rest.strip_prefix('+').unwrap_or(rest);
    let radix;
    (radix, *rest) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &text[2..]),
        [b'0', ..] => (8, text),
        _ => (10, text),
    };
    let digits = take_while(rest, |c| c.is_digit(radix));
    (!digits.is_empty()).then(|| usize::from_str_radix(digits, radix).unwrap_or(usize::MAX))
}

/// Takes the attributes in parentheses, if there are any, and returns the value of `indexes`.
fn take_attributes<'a>(rest: &mut &'a str) -> Option<Option<&'a str>> {
    let mut indexes = None;
    if let Some(opened) = rest.strip_prefix('(') {
        let inside;
        (inside, *rest) = opened.split_once(')')?;
        for attribute in inside.split_whitespace() {
            match attribute.split_once('=')? {
                ("indexes", value) => indexes = Some(value),
                ("size" | "memory" | "memorysidecachesize", _) => {}
                _ => return None,
            }
        }
    }
    Some(indexes)
}
