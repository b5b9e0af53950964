# A GitHub Actions workflow to copy to .github/workflows/. It fails a change that makes clip.mp4 fragile under loss,
# and spreads a sweep over two machines. Set the repository variable LOSSLAB_GIT to the address of losslab's repository.
name: Video under packet loss
on: [push, pull_request]

env:
  PACKAGES: >-
    libgstreamer-plugins-base1.0-dev gstreamer1.0-plugins-good gstreamer1.0-plugins-bad gstreamer1.0-plugins-ugly
    gstreamer1.0-libav

jobs:
  measure:
    runs-on: ubuntu-24.04
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2]
    steps:
      - uses: actions/checkout@v4
      - run: sudo apt-get update && sudo apt-get install -y $PACKAGES
      - run: cargo install --locked --git "${{ vars.LOSSLAB_GIT }}"
      - name: Gate
        run: >-
          losslab run clip.mp4 --loss-rate 2% --burst-length 3 --protect first-keyframe+headers
          --seed ${{ matrix.shard }} --min-psnr 20 --max-freeze 1000 --html seed-${{ matrix.shard }}.html
      - name: Sweep
        run: >-
          losslab sweep clip.mp4 --loss-rate 1%,2%,5% --seeds 10 --shard ${{ matrix.shard }}/2 --out sweep
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: shard-${{ matrix.shard }}
          path: |
            seed-*.html
            sweep/

  merge:
    needs: measure
    runs-on: ubuntu-24.04
    steps:
      - run: sudo apt-get update && sudo apt-get install -y $PACKAGES
      - run: cargo install --locked --git "${{ vars.LOSSLAB_GIT }}"
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: >-
          losslab merge sweep
      - uses: actions/upload-artifact@v4
        with:
          name: results
          path: sweep/
