# Untested: it has not been built with a container engine.
# From the root of the repository: docker build -f packaging/Dockerfile -t elastigres .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path server --root /out && strip /out/bin/elastigres

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -r /var/lib/apt/lists/*
COPY --from=build /out/bin/elastigres /usr/bin/
USER nobody
EXPOSE 5433
ENTRYPOINT ["elastigres"]
CMD ["serve", "--config", "/etc/elastigres/elastigres.toml"]
