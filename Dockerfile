# See docs/guides/container.md.

FROM debian:trixie-slim AS base
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3 tini \
    && rm -rf /var/lib/apt/lists/*

FROM base AS build
# `cluster` adds Ray's job server, which KubeRay needs.
ARG EXTRAS=""
ENV UV_COMPILE_BYTECODE=1 UV_NO_CACHE=1 UV_LINK_MODE=copy UV_PYTHON_DOWNLOADS=never \
    PATH=/opt/tools/bin:$PATH
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-venv \
    && python3 -m venv /opt/tools \
    && pip install --no-cache-dir uv==0.13.15 \
    && uv venv --python /usr/bin/python3 /opt/uq
WORKDIR /source
# Dependencies come first, so that an edit to the code does not install them again.
COPY pyproject.toml constraints.txt ./
RUN uv pip install --python /opt/uq --constraints constraints.txt --build-constraints constraints.txt \
    --requirements pyproject.toml ${EXTRAS:+--extra "$EXTRAS"}
COPY . ./
RUN uv pip install --python /opt/uq --build-constraints constraints.txt --no-deps .

FROM base
COPY --from=build /opt/uq /opt/uq
# The links serve login shells, which reset PATH. Group 0 serves platforms that choose the user.
RUN useradd --uid 10001 --user-group --home-dir /tmp --no-create-home uq \
    && install --directory --owner uq --group 0 --mode 775 /workspace \
    && ln -s /opt/uq/bin/uq /opt/uq/bin/ray /usr/local/bin/
# Only /workspace and /tmp are written, so the root may be read-only.
ENV PATH=/opt/uq/bin:$PATH \
    HOME=/tmp \
    LANG=C.UTF-8 \
    UQ_WORKSPACE=/workspace \
    NUMBA_CACHE_DIR=/workspace/.cache/numba \
    MPLCONFIGDIR=/workspace/.cache/matplotlib \
    PYTHONDONTWRITEBYTECODE=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /workspace
VOLUME /workspace
EXPOSE 8000
# tini hands SIGTERM to uq, and reaps what a killed solver leaves behind.
ENTRYPOINT ["tini", "--", "uq"]
CMD ["--help"]
