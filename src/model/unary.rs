//! Every variable's own costs, one after another.

use std::borrow::Cow;
use std::ops::{Deref, Range};
use std::sync::{Arc, OnceLock};

use super::{Numbers, Survey};

/// Spins with the costs -h and +h, where h is `scale` times a number.
#[derive(Clone, Debug)]
struct Fields {
    numbers: Arc<dyn Numbers>,
    scale: f64,
}

#[derive(Clone, Debug, Default)]
struct Shared {
    fields: Option<Fields>,
    /// The costs of every state. With `fields`, they are filled in only if something asks for them.
    costs: OnceLock<Vec<f64>>,
    survey: OnceLock<Survey>,
}

/// Clones share the costs. Using it as a slice writes out those of spins: where the model may be large, prefer `read`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Unary(Arc<Shared>);

impl Unary {
    pub fn of_fields(numbers: Arc<dyn Numbers>, scale: f64) -> Self {
        Self(Arc::new(Shared { fields: Some(Fields { numbers, scale }), ..Shared::default() }))
    }

    pub fn len(&self) -> usize {
        self.0.fields.as_ref().map_or_else(|| self.deref().len(), |fields| 2 * fields.numbers.count())
    }

    /// What `of_fields` was given.
    pub fn fields(&self) -> Option<(Arc<dyn Numbers>, f64)> {
        self.0.fields.as_ref().map(|fields| (fields.numbers.clone(), fields.scale))
    }

    /// The bytes that using it as a slice would still allocate.
    pub fn slice_bytes(&self) -> usize {
        if self.0.costs.get().is_some() { 0 } else { 8 * self.len() }
    }

    /// `values` covers whole variables.
    pub fn read(&self, values: Range<usize>) -> Cow<'_, [f64]> {
        match &self.0.fields {
            Some(fields) => Cow::Owned(fields.costs(values.start / 2..values.end / 2)),
            None => Cow::Borrowed(&self[values]),
        }
    }

    /// The costs are read once, however often this is asked.
    pub fn survey(&self) -> Survey {
        *self.0.survey.get_or_init(|| match &self.0.fields {
            Some(fields) => Survey { largest: fields.scale.abs() * fields.numbers.bound(), has_infinite: false },
            None => Survey::of(self),
        })
    }

    pub fn make_mut(&mut self) -> &mut [f64] {
        let shared = Arc::make_mut(&mut self.0);
        let costs = shared.costs.take().unwrap_or_else(|| shared.written_out());
        *shared = Shared { costs: costs.into(), ..Shared::default() };
        shared.costs.get_mut().map(Vec::as_mut_slice).unwrap_or_default()
    }

    pub fn divided_by(&self, divisor: f64) -> Self {
        match &self.0.fields {
            Some(fields) => Self::of_fields(fields.numbers.clone(), fields.scale / divisor),
            None => self.iter().map(|cost| cost / divisor).collect::<Vec<_>>().into(),
        }
    }
}

impl Fields {
    fn costs(&self, variables: Range<usize>) -> Vec<f64> {
        let numbers = self.numbers.read(variables);
        let pairs: Vec<_> = numbers.iter().map(|number| [-self.scale * number, self.scale * number]).collect();
        pairs.into_flattened()
    }
}

impl Shared {
    fn written_out(&self) -> Vec<f64> {
        self.fields.as_ref().map(|fields| fields.costs(0..fields.numbers.count())).unwrap_or_default()
    }
}

impl From<Vec<f64>> for Unary {
    fn from(costs: Vec<f64>) -> Self {
        Self(Arc::new(Shared { costs: costs.into(), ..Shared::default() }))
    }
}

impl Deref for Unary {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        self.0.costs.get_or_init(|| self.0.written_out())
    }
}
