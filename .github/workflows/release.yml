# Publishes the image that Brainlife's `main` looks for: the repository's name in lower case, and the version.
name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read
  packages: write
jobs:
  image:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - name: Check the tag against the version
        run: grep -Fx "__version__ = \"${GITHUB_REF_NAME#v}\"" bsiapp/version.py
      - name: Build, and run the demo
        run: |
          docker build --tag bsiapp --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" .
          docker run --rm --network none bsiapp --demo /tmp/demo
      - name: Publish
        env:
          TOKEN: ${{ secrets.GITHUB_TOKEN }}
        run: |
          image="ghcr.io/${GITHUB_REPOSITORY,,}:${GITHUB_REF_NAME#v}"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          docker tag bsiapp "$image"
          docker push "$image"
        shell: bash
