# Build from the top of the repository: docker build -f deploy/Dockerfile -t ephyslake .
FROM python:3.12-slim

COPY . /source
RUN pip install --no-cache-dir --constraint /source/deploy/constraints.txt '/source[formats]' \
    && rm -r /source \
    && useradd --create-home --uid 1000 lab

# /tmp serves whichever user id the container is run with.
ENV HOME=/tmp \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_UI_STATIC_DIRECTORY=/tmp/prefect-ui
USER lab
WORKDIR /study
CMD ["ephyslake", "--help"]
