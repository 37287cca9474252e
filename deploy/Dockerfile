# From the repository's root: docker build --file deploy/Dockerfile --tag wardbell .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --features kafka-tls

FROM debian:bookworm-slim
# PostgreSQL is for backups, and for the private cluster, which runs only when DATABASE_URL is not set.
# Versions are not pinned, since Debian keeps only the latest.
# hadolint ignore=DL3008
RUN mkdir -p /etc/postgresql-common \
    && echo 'create_main_cluster = false' > /etc/postgresql-common/createcluster.conf \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        --option Dpkg::Options::=--force-confold ca-certificates libssl3 postgresql-15 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --home-dir /data wardbell \
    && install --directory --owner wardbell --mode 700 /data
COPY --from=build /source/target/release/wardbell /usr/local/bin/
USER 10001
# It starts only once it has WARDBELL_TLS_CERT and WARDBELL_TLS_KEY, or WARDBELL_PLAINTEXT.
ENV WARDBELL_DATA_DIR=/data WARDBELL_HTTP=0.0.0.0:8080 WARDBELL_MLLP=0.0.0.0:2575
VOLUME /data
EXPOSE 8080 2575
ENTRYPOINT ["wardbell"]
CMD ["serve"]
