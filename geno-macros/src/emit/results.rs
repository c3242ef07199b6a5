//! The solution and the gradient.

use geno_ir::Kind;
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use syn::ext::IdentExt;

use super::names::Types;
use super::{Emitter, borrow, doc, method, shared};

impl Emitter<'_> {
    pub(super) fn result_types(&self) -> TokenStream {
        let Self {
            header,
            names,
            private,
            ..
        } = self;
        let Types {
            solver,
            solution,
            gradient,
        } = &self.types;
        let (visibility, shared, hidden) = (&header.visibility, shared(header), &names.hidden);
        let result = |name: &Ident, summary: &str, meaning: &str, rest: TokenStream| {
            let variables = self.interface.variables.iter().zip(&names.variables);
            let fields = variables.map(|(slot, field)| {
                let docs = doc(&format!("{meaning} `{}`, {}.", slot.name, slot.shape));
                let owned = self.owned(slot.kind);
                quote!(#docs pub #field: #owned)
            });
            let docs = doc(&format!("{summary} `{}`.", solver.unraw()));
            quote! {
                #shared
                #docs
                #[derive(::core::clone::Clone, ::core::fmt::Debug)]
                #visibility struct #name {
                    #(#fields,)*
                    #hidden: #rest,
                }
            }
        };
        let (outcome, objective) = (quote!(#private::Outcome), self.owned(Kind::Scalar));
        let solution = result(solution, "A point found by", "The variable", outcome);
        let gradient = result(
            gradient,
            "The gradient at a point, from",
            "The derivative by",
            objective,
        );
        quote!(#solution #gradient)
    }

    pub(super) fn result_methods(&self) -> TokenStream {
        let Types {
            solution, gradient, ..
        } = &self.types;
        let (root, hidden) = (&self.header.root, &self.names.hidden);
        let duals = self.interface.duals.iter().map(|dual| {
            let (docs, position) = (doc(&dual.doc), dual.position);
            let (name, view) = (
                format_ident!("dual_{}", dual.label),
                method("as_", dual.kind),
            );
            let (borrow, owned) = (borrow(dual.kind), self.owned(dual.kind));
            quote! {
                #docs
                #[must_use]
                pub fn #name(&self) -> #borrow #owned {
                    self.#hidden.dual(#position).#view()
                }
            }
        });
        quote! {
            impl #solution {
                /// The objective at this point, as the model has it.
                #[must_use]
                pub fn objective(&self) -> ::core::primitive::f64 {
                    self.#hidden.objective()
                }

                /// How the solve ended.
                #[must_use]
                pub fn report(&self) -> &#root::Report {
                    self.#hidden.report()
                }

                #(#duals)*
            }

            impl #gradient {
                /// The objective at the point, as the model has it.
                #[must_use]
                pub const fn objective(&self) -> ::core::primitive::f64 {
                    self.#hidden
                }
            }
        }
    }

    /// A successful `result`, made of the runtime's `values` and the `rest`.
    pub(super) fn conversion(&self, result: &Ident) -> TokenStream {
        let Self {
            interface, names, ..
        } = self;
        let (fields, hidden) = (&names.variables, &names.hidden);
        let unwrap = interface
            .variables
            .iter()
            .map(|slot| method("into_", slot.kind));
        quote! {
            ::core::result::Result::Ok(#result {
                #(#fields: values.remove(0).#unwrap(),)*
                #hidden: rest,
            })
        }
    }
}
