//! Loads the mappings behind one name when they are first needed, and keeps them current.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use elastigres_cluster::dsl::Search;
use elastigres_cluster::mapping::{DEFAULT_TYPE, Index, Mapping};
use elastigres_cluster::{Capabilities, NoHits, Target};
use elastigres_types::{Result, Type};

use crate::arrays::{Arrays, declared_by_other_tools};
use crate::layout::{Layout, LayoutBuilder};
use crate::meta::Definition;
use crate::source::Age;
use crate::table::Observed;
use crate::variant::{Variant, restrict};
use crate::{
    Location, Source, SourceConfig, Table, TableColumn, TableKind, cluster_error, merge, probe,
};
use elastigres_settings::Settings;

/// Mappings are checked again after this long, or after twenty times as long as a check takes.
const FRESH_FOR: Duration = Duration::from_secs(1);
const LONGEST_FRESH: Duration = Duration::from_secs(5);
const MOST_VARIANTS: usize = 16;

/// Everything cached for one index, alias, data stream or pattern.
#[derive(Debug, Default)]
pub(crate) struct Cached {
    indices: Vec<Index>,
    /// The whitelist leaves out some of what the name covers.
    hides: bool,
    checked: Option<(Age, Instant)>,
    /// By mapping type; `None` stands for all of them together.
    tables: HashMap<Option<String>, CachedTable>,
}

#[derive(Debug, Default)]
struct CachedTable {
    observed: Arc<Observed>,
    counted: bool,
    /// Paths whose type is settled until the next refresh.
    examined: BTreeSet<String>,
    arrays: BTreeSet<String>,
    arrays_are_given: bool,
    /// The table's own settings, once it has been loaded.
    defaults: Settings,
    variants: HashMap<Variant, Arc<Table>>,
}

impl Cached {
    /// Fetches the mappings unless they are fresh. False if nothing has this name.
    pub(crate) async fn check(&mut self, source: &Source, name: &str) -> Result<bool> {
        let (age, started) = (source.age(), Instant::now());
        if self
            .checked
            .is_none_or(|(checked_at, until)| checked_at != age || until <= started)
        {
            let indices = source
                .cluster()
                .indices(name)
                .await
                .map_err(cluster_error)?;
            self.update((source, name), indices, age, started.elapsed());
        }
        Ok(!self.indices.is_empty())
    }

    pub(crate) fn expire(&mut self) {
        self.checked = self.checked.map(|(age, _)| (age, Instant::now()));
    }

    pub(crate) fn update(
        &mut self,
        (source, name): (&Source, &str),
        mut indices: Vec<Index>,
        age: Age,
        took: Duration,
    ) {
        let hides = source.whitelist().filter(name, &mut indices);
        let survives = |old: &Index| {
            indices
                .iter()
                .any(|new| new.settings.uuid == old.settings.uuid)
        };
        if !self.indices.iter().any(survives) {
            self.tables.clear();
        }
        let refreshed = self
            .checked
            .is_some_and(|(checked_at, _)| checked_at.refreshes != age.refreshes);
        for table in self.tables.values_mut() {
            table.counted = false;
            if refreshed {
                table.examined.clear();
                table.arrays = table.observed.arrays().clone();
            }
            if refreshed || self.indices != indices || self.hides != hides {
                table.variants.clear();
            }
        }
        (self.indices, self.hides) = (indices, hides);
        self.checked = Some((
            age,
            Instant::now() + (took * 20).clamp(FRESH_FOR, LONGEST_FRESH),
        ));
    }

    /// The names of the tables of this name taken as a database.
    pub(crate) fn type_names(&self) -> Result<BTreeSet<String>> {
        let mut names = BTreeSet::new();
        for index in &self.indices {
            for (name, mapping) in &index.types {
                let recorded = Definition::from_meta(&index.name, &mapping.meta)?
                    .and_then(|definition| definition.type_name);
                names.insert(recorded.unwrap_or_else(|| name.clone()));
            }
        }
        Ok(names)
    }

    /// Takes these as the paths that hold arrays, in place of a probe.
    pub(crate) fn assume_arrays(
        &mut self,
        mapping_type: Option<&str>,
        arrays: &BTreeSet<String>,
        document_bytes: u64,
    ) {
        let cached = self
            .tables
            .entry(mapping_type.map(str::to_owned))
            .or_default();
        cached
            .observed
            .document_bytes
            .store(document_bytes, Ordering::Relaxed);
        (cached.arrays, cached.arrays_are_given) = (arrays.clone(), true);
    }

    pub(crate) async fn table(
        &mut self,
        source: &Source,
        name: &str,
        mapping_type: Option<&str>,
        settings: &Settings,
    ) -> Result<Arc<Table>> {
        let cached = self
            .tables
            .entry(mapping_type.map(str::to_owned))
            .or_default();
        let mut variant = Variant::of(&settings.over(&cached.defaults));
        if cached.counted
            && let Some(table) = cached.variants.get(&variant)
        {
            return Ok(Arc::clone(table));
        }
        let mut target = source
            .cluster()
            .target(name, mapping_type)
            .await
            .map_err(cluster_error)?;
        if self.indices.iter().any(|index| index.settings.frozen) {
            target.include_frozen();
        }
        target.restrict(
            source
                .whitelist()
                .restriction(name, &self.indices, target.capabilities()),
        );
        let rows = count(&target).await;
        cached
            .observed
            .rows
            .store(rows.unwrap_or_default(), Ordering::Relaxed);
        if !cached.variants.contains_key(&variant) {
            let loader = Loader::new(source, target, mapping_type, &self.indices)?;
            if !cached.arrays_are_given {
                loader.discover_arrays(cached, rows).await?;
            }
            cached.defaults = loader.defaults.clone();
            variant = Variant::of(&settings.over(&cached.defaults));
            if cached.variants.len() >= MOST_VARIANTS {
                cached.variants.clear();
            }
            let mut table = loader.build(cached, &variant);
            // Naming one of an index's types leaves nothing hidden.
            table.is_partly_hidden =
                self.hides && (mapping_type.is_none() || table.kind != TableKind::Index);
            table.has_whitelist = !source.whitelist().is_empty();
            restrict(&mut table.target, &settings.over(&cached.defaults));
            table.check_query(table.target.restriction())?;
            cached.variants.insert(variant.clone(), Arc::new(table));
        }
        cached.counted = true;
        Ok(Arc::clone(&cached.variants[&variant]))
    }
}

impl Table {
    /// The table of an index with these `mappings` and this many `rows`, in a cluster that does
    /// not exist. Tests can plan queries on it, but not run them.
    pub async fn imagined(
        name: &str,
        mappings: serde_json::Value,
        rows: u64,
        capabilities: Capabilities,
    ) -> Result<Self> {
        let mut config = SourceConfig::default();
        config.cluster.urls = vec!["http://imagined.invalid".to_owned()];
        let source = Source::new(config)?;
        source.cluster().assume_capabilities(capabilities);
        let target = source
            .cluster()
            .target(name, None)
            .await
            .map_err(cluster_error)?;
        let entry = serde_json::json!({"mappings": mappings});
        let indices = [Index::read(name.to_owned(), entry, capabilities).map_err(cluster_error)?];
        let (loader, mut cached) = (
            Loader::new(&source, target, None, &indices)?,
            CachedTable::default(),
        );
        cached.observed.rows.store(rows, Ordering::Relaxed);
        loader.declare_arrays(&mut cached)?;
        Ok(loader.build(&cached, &Variant::of(&Settings::default())))
    }
}

/// The count only guides planning, so a failure is left for the query itself to report.
async fn count(target: &Target) -> Option<u64> {
    let search = Search {
        count: true,
        ..Search::default()
    };
    target.search(&search, &mut NoHits).await.ok()?.total().ok()
}

struct Loader<'a> {
    source: &'a Source,
    target: Target,
    mapping_type: Option<&'a str>,
    indices: &'a [Index],
    /// The definition, if every index has the same.
    definition: Definition,
    defaults: Settings,
}

impl<'a> Loader<'a> {
    fn new(
        source: &'a Source,
        target: Target,
        mapping_type: Option<&'a str>,
        indices: &'a [Index],
    ) -> Result<Self> {
        let mut loader = Self {
            source,
            target,
            mapping_type,
            indices,
            definition: Definition::default(),
            defaults: source.settings().clone(),
        };
        let mut definitions = Vec::new();
        for index in indices {
            for (_, mapping) in loader.mappings(index) {
                definitions.push(Definition::from_meta(&index.name, &mapping.meta)?);
            }
        }
        definitions.dedup();
        if let [Some(definition)] = &mut definitions[..] {
            loader.definition = std::mem::take(definition);
        }
        for (name, value) in &loader.definition.options {
            loader.defaults.set(name, value)?;
        }
        Ok(loader)
    }

    fn mappings(
        &self,
        index: &'a Index,
    ) -> impl Iterator<Item = (&'a String, &'a Mapping)> + Clone + use<'a> {
        let wanted = self
            .mapping_type
            .filter(|_| self.target.capabilities().has_types());
        index
            .types
            .iter()
            .filter(move |(name, _)| wanted.is_none_or(|wanted| wanted == *name))
    }

    async fn discover_arrays(&self, cached: &mut CachedTable, rows: Option<u64>) -> Result<()> {
        self.declare_arrays(cached)?;
        let table = self.build(cached, &Variant::of(&Settings::default()));
        let can_be_array = |column: &&TableColumn| {
            let is_stored = column
                .fields()
                .any(|field| matches!(field.location, Location::Source | Location::DocValues(_)));
            let is_whole =
                matches!(column.ty, Type::Array(_)) || (column.ty == Type::Jsonb && !column.hidden);
            is_stored && !is_whole && !cached.examined.contains(column.path())
        };
        let columns: Vec<_> = table.columns.iter().filter(can_be_array).collect();
        if !columns.is_empty() && rows != Some(0) {
            match probe::find_arrays(
                &self.target,
                &columns,
                table.shards,
                table.max_result_window,
            )
            .await
            {
                Ok((found, document_bytes)) => {
                    cached.arrays.extend(found);
                    cached
                        .observed
                        .document_bytes
                        .store(document_bytes, Ordering::Relaxed);
                }
                // Such a user may still describe the table, or write to it.
                Err(error) if error.status() == Some(403) => {}
                Err(error) => return Err(cluster_error(error)),
            }
        }
        cached
            .examined
            .extend(columns.iter().map(|column| column.path().to_owned()));
        Ok(())
    }

    fn declare_arrays(&self, cached: &mut CachedTable) -> Result<()> {
        let file = self.source.discover_file();
        let file_type = self
            .mapping_type
            .filter(|_| self.target.capabilities().has_several_types());
        cached
            .arrays
            .extend(file.fields(self.target.name(), file_type));
        for index in self.indices {
            cached.arrays.extend(file.fields(&index.name, file_type));
            for (_, mapping) in self.mappings(index) {
                cached.arrays.extend(declared_by_other_tools(&mapping.meta));
                let definition =
                    Definition::from_meta(&index.name, &mapping.meta)?.unwrap_or_default();
                let arrays = definition
                    .columns
                    .into_iter()
                    .filter(|column| column.ty.element().is_some());
                cached.arrays.extend(arrays.map(|column| column.name));
            }
        }
        cached.examined.extend(
            self.definition
                .columns
                .iter()
                .map(|column| column.name.clone()),
        );
        Ok(())
    }

    fn build(&self, cached: &CachedTable, variant: &Variant) -> Table {
        let arrays = Arrays {
            known: &cached.arrays,
            variant,
        };
        let mut layouts: Vec<Layout> = Vec::new();
        let mut layout_of = HashMap::new();
        for index in self.indices {
            let builder = LayoutBuilder {
                capabilities: self.target.capabilities(),
                settings: &index.settings,
                arrays: &arrays,
                rich_dates: variant.rich_dates,
            };
            let layout = builder.build(self.mappings(index).map(|(_, mapping)| mapping));
            let at = layouts
                .iter()
                .position(|known| *known == layout)
                .unwrap_or_else(|| {
                    layouts.push(layout);
                    layouts.len() - 1
                });
            layout_of.insert(index.name.clone(), at);
        }
        let columns = merge::columns(&layouts, &self.definition, &arrays);
        let is_declared = |column: &&TableColumn| {
            self.definition
                .columns
                .iter()
                .any(|declared| declared.name == column.name)
        };
        let types: BTreeSet<&String> = self
            .indices
            .iter()
            .flat_map(|index| self.mappings(index))
            .map(|(name, _)| name)
            .collect();
        let settings = || self.indices.iter().map(|index| &index.settings);
        Table {
            name: match self.mapping_type {
                None | Some(DEFAULT_TYPE) => self.target.name().to_owned(),
                Some(mapping_type) => format!("{}.{mapping_type}", self.target.name()),
            },
            kind: self.kind(),
            declared_columns: if self.definition.unordered {
                0
            } else {
                columns.iter().take_while(is_declared).count()
            },
            columns,
            primary_key: self.definition.primary_key.clone(),
            target: self.target.clone(),
            types: types.into_iter().cloned().collect(),
            defaults: self.defaults.clone(),
            shards: settings().map(|settings| settings.shards).sum(),
            max_result_window: settings()
                .map(|settings| settings.max_result_window)
                .min()
                .unwrap_or(1),
            max_doc_value_fields: settings()
                .map(|settings| settings.max_doc_value_fields)
                .min()
                .unwrap_or(0),
            keeps_whole_source: self
                .indices
                .iter()
                .flat_map(|index| self.mappings(index))
                .all(|(_, mapping)| mapping.source.is_whole()),
            has_default_pipeline: settings().any(|settings| settings.has_default_pipeline),
            is_partly_hidden: false,
            has_whitelist: false,
            layout_of,
            arrays: cached.arrays.clone(),
            observed: Arc::clone(&cached.observed),
        }
    }

    fn kind(&self) -> TableKind {
        let name = self.target.name();
        match self.indices {
            _ if name.contains(['*', ',']) => TableKind::Pattern,
            [index] if index.name == name => TableKind::Index,
            [index, ..] if index.data_stream.as_deref() == Some(name) => TableKind::DataStream,
            _ => TableKind::Alias,
        }
    }
}
