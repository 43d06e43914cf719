//! Building a classical model piece by piece.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{Band, Draft, Kind, Model, OwnedGate, OwnedTable, Table, validate};
use crate::error::{Result, fail};
use crate::memory;

/// A table that many factors can use, from [`ModelBuilder::add_table`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedTable {
    id: usize,
    /// No other table in the process has this, so another builder's cannot pass for it.
    serial: u64,
    shape: Vec<usize>,
}

/// Builds a classical [`Model`] from variables and factors.
///
/// Tables hold *costs*: a joint state's probability is proportional to exp(-total cost), and
/// `f64::INFINITY` forbids an entry. The last variable of a scope runs fastest.
///
/// ```
/// let mut builder = bethe::ModelBuilder::new();
/// let a = builder.add_variable(2)?;
/// let b = builder.add_variable(2)?;
/// builder.add_factor(&[a], &[0.0, 1.0])?;
/// builder.add_factor(&[a, b], &[0.0, 2.0, 2.0, 0.0])?;
/// assert_eq!(builder.build().factors(), 1);
/// # Ok::<(), bethe::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ModelBuilder {
    draft: Draft,
    /// The tables from `add_table`, by rising id.
    shared: Vec<SharedTable>,
    declared_unary: Vec<(usize, f64)>,
}

impl ModelBuilder {
    /// An empty model.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a variable with this many states, and returns its number.
    ///
    /// # Errors
    /// If `states` is 0 or beyond the limit.
    pub fn add_variable(&mut self, states: usize) -> Result<usize> {
        validate::states(states)?;
        validate::count(self.draft.values.count() + 1, "variables")?;
        if self.draft.unary.len() + states > self.draft.unary.capacity() {
            memory::require(16.0 * (self.draft.unary.len() + states) as f64, "the model")?;
        }
        Ok(self.draft.add_variable(std::iter::repeat_n(0.0, states)) as usize)
    }

    /// Adds a factor over any number of variables. Those over one variable add to its unary costs,
    /// and those over none to a constant; neither counts in [`Model::factors`].
    ///
    /// # Errors
    /// If a variable is unknown, the number of costs does not fit the scope, or a cost is NaN or beyond ±1e100.
    pub fn add_factor(&mut self, scope: &[usize], costs: &[f64]) -> Result<()> {
        let (scope, shape) = self.checked_scope(scope)?;
        check_table(&shape, costs)?;
        self.draft.add(&scope, Table::dense(costs));
        Ok(())
    }

    /// Adds a factor that forbids all but the listed entries, each a position in the dense table and a cost.
    ///
    /// # Errors
    /// If a variable is unknown, a position lies outside the table, or a cost is NaN or beyond ±1e100.
    pub fn add_sparse_factor(&mut self, scope: &[usize], entries: &[(u64, f64)]) -> Result<()> {
        let (scope, shape) = self.checked_scope(scope)?;
        let size = validate::table_size(&shape)?;
        validate::costs(&entries.iter().map(|entry| entry.1).collect::<Vec<_>>())?;
        let mut entries = entries.to_vec();
        entries.sort_by_key(|entry| entry.0);
        if let Some(&(position, _)) = entries.last().filter(|entry| entry.0 >= size) {
            fail!(Input, "position {position} is outside a table of {size} entries");
        }
        if let Some(pair) = entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            fail!(Input, "position {} is listed twice", pair[0].0);
        }
        entries.retain(|entry| entry.1 < f64::INFINITY);
        self.draft.add(&scope, OwnedTable::collect(&shape, entries, f64::min).view());
        Ok(())
    }

    /// Stores a table once, for use with [`add_shared_factor`](Self::add_shared_factor).
    /// `shape` holds the state counts of two or more variables.
    ///
    /// # Errors
    /// If the number of costs does not fit the shape, or a cost is NaN or beyond ±1e100.
    pub fn add_table(&mut self, shape: &[usize], costs: &[f64]) -> Result<SharedTable> {
        if shape.len() < 2 {
            fail!(Input, "a shared table is over two or more variables");
        }
        check_table(shape, costs)?;
        let id = self.draft.tables.push(Table::dense(costs));
        Ok(self.share(id, shape))
    }

    /// Like [`add_table`](Self::add_table), for a declared table between two variables with this many states.
    ///
    /// # Errors
    /// If the band or the number of states is out of range.
    pub fn add_band(&mut self, states: usize, band: Band) -> Result<SharedTable> {
        let id = band.push_to(&mut self.draft.tables, states)?;
        Ok(self.share(id, &[states; 2]))
    }

    fn share(&mut self, id: usize, shape: &[usize]) -> SharedTable {
        static SERIALS: AtomicU64 = AtomicU64::new(0);
        let serial = SERIALS.fetch_add(1, Ordering::Relaxed);
        let table = SharedTable { id, serial, shape: shape.to_vec() };
        self.shared.push(table.clone());
        table
    }

    /// Adds a factor that uses a stored table.
    ///
    /// # Errors
    /// If a variable is unknown, or the scope does not have the table's shape.
    pub fn add_shared_factor(&mut self, scope: &[usize], table: &SharedTable) -> Result<()> {
        let (scope, shape) = self.checked_scope(scope)?;
        if !self.shared.binary_search_by_key(&table.id, |own| own.id).is_ok_and(|at| self.shared[at] == *table) {
            fail!(Input, "the table belongs to another builder");
        }
        if shape != table.shape {
            fail!(Input, "the scope has state counts {shape:?}, and the table has shape {:?}", table.shape);
        }
        self.draft.add_factor(&scope, table.id);
        Ok(())
    }

    pub(crate) fn add_gate(&mut self, scope: &[usize], gate: &OwnedGate) -> Result<()> {
        validate::gate_scope(scope, self.draft.values.count())?;
        validate::count(self.draft.factors() + 1, "factors")?;
        if let Some(&variable) = scope.iter().find(|&&variable| self.draft.values.length(variable) != 2) {
            fail!(
                Input,
                "variable {variable} has {} states, and this kind of factor takes two",
                self.draft.values.length(variable)
            );
        }
        let scope: Vec<u32> = scope.iter().map(|&variable| variable as u32).collect();
        if let [variable] = scope[..] {
            self.declared_unary.extend(self.draft.values.range(variable as usize).zip(gate.view().to_dense()));
        }
        if scope.len() <= 2 {
            self.draft.add(&scope, Table::dense(&gate.view().to_dense()));
        } else {
            self.draft.add_gate(&scope, gate.view());
        }
        Ok(())
    }

    /// The finished model.
    pub fn build(self) -> Model {
        Model { declared_unary: self.declared_unary.into(), ..Model::new(self.draft.finish(Kind::Classical)) }
    }

    /// The scope as it is stored, and its state counts.
    pub(crate) fn checked_scope(&self, scope: &[usize]) -> Result<(Vec<u32>, Vec<usize>)> {
        validate::scope(scope, self.draft.values.count())?;
        validate::count(self.draft.factors() + 1, "factors")?;
        Ok(scope.iter().map(|&variable| (variable as u32, self.draft.values.length(variable))).unzip())
    }
}

fn check_table(shape: &[usize], costs: &[f64]) -> Result<()> {
    let size = validate::table_size(shape)?;
    if costs.len() as u64 != size {
        fail!(Input, "a table of shape {shape:?} has {size} entries, not {}", costs.len());
    }
    validate::costs(costs)
}
