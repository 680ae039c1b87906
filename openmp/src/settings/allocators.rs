//! The grammar of `OMP_ALLOCATOR`: a predefined allocator, or a memory space with optional traits.

use super::value::{self, Names};
use crate::allocator::{self, Handle, Trait, code};

pub(super) const PREDEFINED: Names<Handle> = &[
    ("omp_default_mem_alloc", allocator::DEFAULT),
    ("omp_large_cap_mem_alloc", 2),
    ("omp_const_mem_alloc", 3),
    ("omp_high_bw_mem_alloc", 4),
    ("omp_low_lat_mem_alloc", 5),
    ("omp_cgroup_mem_alloc", 6),
    ("omp_pteam_mem_alloc", 7),
    ("omp_thread_mem_alloc", 8),
    ("ompx_gnu_pinned_mem_alloc", allocator::PINNED),
];

const SPACES: Names<usize> = &[
    ("omp_default_mem_space", 0),
    ("omp_large_cap_mem_space", 1),
    ("omp_const_mem_space", 2),
    ("omp_high_bw_mem_space", 3),
    ("omp_low_lat_mem_space", 4),
];

const HINTS: Names<usize> = &[
    ("contended", 3),
    ("uncontended", 4),
    ("serialized", 5),
    ("private", 6),
];
const ACCESSES: Names<usize> = &[("all", 7), ("thread", 8), ("pteam", 9), ("cgroup", 10)];
const FALLBACKS: Names<usize> = &[
    ("default_mem_fb", code::TO_DEFAULT_MEMORY),
    ("null_fb", code::TO_NULL),
    ("abort_fb", code::TO_ABORT),
    ("allocator_fb", code::TO_ALLOCATOR),
];
const PARTITIONS: Names<usize> = &[
    ("environment", 15),
    ("nearest", 16),
    ("blocked", 17),
    ("interleaved", 18),
];

/// Each trait's key, and the names of its values unless they are numbers.
const TRAITS: Names<(i32, Names<usize>)> = &[
    ("sync_hint", (code::SYNC_HINT, HINTS)),
    ("alignment", (code::ALIGNMENT, &[])),
    ("access", (code::ACCESS, ACCESSES)),
    ("pool_size", (code::POOL_SIZE, &[])),
    ("fallback", (code::FALLBACK, FALLBACKS)),
    ("fb_data", (code::FALLBACK_DATA, PREDEFINED)),
    ("pinned", (code::PINNED, &[("true", 1), ("false", 0)])),
    ("partition", (code::PARTITION, PARTITIONS)),
];

/// The allocator that `text` names or describes. The error gives the accepted forms.
pub(super) fn parse(text: &str) -> Result<Handle, String> {
    let Some((space, traits)) = text.split_once(':') else {
        // The predefined allocators follow the spaces, one number up.
        let of_space = value::keyword(text, SPACES).map(|space| space + 1);
        return (value::keyword(text, PREDEFINED).or(of_space)).ok_or_else(|| {
            format!(
                "one of {}, or a memory space with optional traits, such as \
                 omp_default_mem_space:alignment=64,pinned=true",
                value::listed(PREDEFINED)
            )
        });
    };
    let space = value::keyword(space, SPACES)
        .ok_or_else(|| format!("one of {} before the colon", value::listed(SPACES)))?;
    let traits = traits.split(',').map(parse_trait);
    Ok(allocator::create(
        space,
        &traits.collect::<Result<Vec<_>, _>>()?,
    ))
}

fn parse_trait(text: &str) -> Result<Trait, String> {
    let (name, text) = text.split_once('=').unwrap_or((text, ""));
    let (key, names) = value::keyword(name, TRAITS)
        .ok_or_else(|| format!("TRAIT=VALUE with one of {}", value::listed(TRAITS)))?;
    let number = text.trim().parse::<usize>().ok();
    let (value, forms) = match key {
        code::ALIGNMENT => (
            number.filter(|bytes| bytes.is_power_of_two()),
            "a power of two".into(),
        ),
        code::POOL_SIZE => (
            number.filter(|&bytes| bytes > 0),
            "a positive number of bytes".into(),
        ),
        _ => (
            value::keyword(text, names),
            format!("one of {}", value::listed(names)),
        ),
    };
    let value = value.ok_or_else(|| format!("{forms} for {}", name.trim()))?;
    Ok(Trait { key, value })
}
