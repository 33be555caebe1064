# The one image, for Home Assistant and for Compose. It is built from the released packages,
# which packaging/release puts beside this file.
FROM debian:bookworm-slim AS unpacked
COPY hypnod_*.deb /packages/
RUN dpkg-deb --extract /packages/hypnod_*_"$(dpkg --print-architecture)".deb /unpacked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libstdc++6 tzdata \
    && rm -rf /var/lib/apt/lists/*
COPY --from=unpacked /unpacked/usr /usr
COPY entrypoint /usr/lib/hypnod/entrypoint
# One heap for all threads, and large blocks given back at once, keep the process small.
ENV MALLOC_ARENA_MAX=1 MALLOC_MMAP_THRESHOLD_=131072
# Every command finds the configuration here by itself.
WORKDIR /config
EXPOSE 8484
ENTRYPOINT ["/bin/sh", "/usr/lib/hypnod/entrypoint"]
CMD ["run"]
