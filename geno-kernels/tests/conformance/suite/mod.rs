//! What every back end must do, checked against naive loops on the host.
//!
//! The module stands alone: include it, and call [`checks`] with the back end's type.

mod functions;
mod map;
mod memory;
mod pass;
mod product;
pub mod support;

use geno_kernels::Load;

/// A check, which panics if the back end fails it.
pub type Check<B> = fn(&mut B);

/// Every check by name. Those named `large_…` have enough work for several threads or many blocks.
pub fn checks<B: Load<'static>>() -> Vec<(&'static str, Check<B>)> {
    macro_rules! named {
        ($($module:ident::$check:ident),* $(,)?) => {
            vec![$((stringify!($check), $module::$check as Check<B>)),*]
        };
    }
    named![
        memory::buffers_start_as_zeros_and_keep_what_is_written,
        memory::large_buffers_start_as_zeros_and_stay_apart,
        memory::impossible_sizes_are_out_of_memory,
        memory::equal_kernels_share_an_id,
        functions::unary_functions_match_std,
        functions::binary_functions_match_their_definitions,
        map::maps_of_every_length,
        map::maps_of_every_layout,
        map::maps_in_place,
        map::reductions_keep_special_values,
        map::random_kernels,
        map::large_maps,
        product::dense_products,
        product::symmetric_products,
        product::sparse_products,
        product::gram_products,
        product::large_products,
        pass::passes,
        pass::large_passes,
    ]
}
