name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    # The packages must run with Bookworm's C library.
    container: rust:1-bookworm
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Make the release
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          packaging/release "$GITHUB_REF_NAME"
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: target/dist
          if-no-files-found: error

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
      packages: write
    env:
      GH_TOKEN: ${{ github.token }}
      GH_REPO: ${{ github.repository }}
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - name: Publish the packages
        working-directory: dist
        run: |
          sha256sum --check SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes ./*
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - name: Publish the image
        run: |
          image=ghcr.io/${GITHUB_REPOSITORY,,}
          echo "IMAGE=$image" >>"$GITHUB_ENV"
          tar --extract --file dist/hypnod_*_container.tar.gz
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$GH_TOKEN"
          docker buildx build --platform linux/amd64,linux/arm64 --push \
            --tag "$image:${GITHUB_REF_NAME#v}" --tag "$image:latest" \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" hypnod
      # Home Assistant reads an app from a repository, and only here is the image's name known.
      - name: Publish the Home Assistant app as the branch home-assistant
        run: |
          git init --initial-branch home-assistant app
          cp -r hypnod app
          cd app
          rm hypnod/*.deb hypnod/{Dockerfile,entrypoint,compose.yaml}
          echo "image: $IMAGE" >>hypnod/config.yaml
          printf 'name: hypnod\nurl: %s\n' "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" >repository.yaml
          git add .
          git -c user.name="The hypnod developers" -c user.email=maintainers@hypnod.invalid \
            commit --message "Release $GITHUB_REF_NAME"
          gh auth setup-git
          git push --force "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" home-assistant
