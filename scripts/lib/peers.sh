# Installs what the benchmark compares with. Source it after install.sh.
# shellcheck shell=bash

# Prints the folder of a Trino that has only its Elasticsearch plugin.
need_trino() {
  local version=476 archive
  local folder=$CACHE/trino-$version
  if [[ ! -d $folder ]]; then
    archive=$(need_maven_file "io.trino:trino-server:$version" tar.gz)
    mkdir -p "$folder.part"
    # The plugins share their jars by hard links, so all must be unpacked.
    tar --extract --file "$archive" --directory "$folder.part" --strip-components 1
    find "$folder.part/plugin" -mindepth 1 -maxdepth 1 ! -name elasticsearch -exec rm -r {} +
    mv "$folder.part" "$folder"
  fi
  echo "$folder"
}

# Exports where the peers and their Javas are.
need_peers() {
  TRINO_JAVA=$(find_java 24 25 || conda_java) || die "Trino needs Java 24 or 25; install micromamba, or such a Java and set JAVA_HOME"
  TRINO_HOME=$(need_trino)
  SPARK_JAVA=$(need_java_17)
  SPARK_HOME=$(need_pypi_files pyspark 3.5.7)/pyspark
  SPARK_CONNECTOR=$(need_maven_file org.elasticsearch:elasticsearch-spark-30_2.12:8.19.21 jar)
  export TRINO_JAVA TRINO_HOME SPARK_JAVA SPARK_HOME SPARK_CONNECTOR
}
