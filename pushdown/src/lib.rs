//! Plan rules and operators that give a query's work to the cluster.
