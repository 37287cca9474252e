# From the repository's root:
#   docker build --file deploy/Dockerfile --tag wardbell .
#   docker run --volume wardbell:/data --publish 127.0.0.1:8080:8080 --publish 127.0.0.1:2575:2575 wardbell

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --features kafka-tls

FROM debian:bookworm-slim
# PostgreSQL is for the private cluster, which runs only when DATABASE_URL is not set.
RUN mkdir -p /etc/postgresql-common \
    && echo 'create_main_cluster = false' > /etc/postgresql-common/createcluster.conf \
    && apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        --option Dpkg::Options::=--force-confold ca-certificates postgresql-15 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --home-dir /data wardbell \
    && install --directory --owner wardbell --mode 700 /data
COPY --from=build /source/target/release/wardbell /usr/local/bin/
USER 10001
ENV WARDBELL_DATA_DIR=/data WARDBELL_HTTP=0.0.0.0:8080 WARDBELL_MLLP=0.0.0.0:2575
VOLUME /data
EXPOSE 8080 2575
ENTRYPOINT ["wardbell"]
CMD ["serve"]
