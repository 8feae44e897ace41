//! The client for Elasticsearch and OpenSearch.
