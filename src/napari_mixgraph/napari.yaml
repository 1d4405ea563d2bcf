name: napari-mixgraph
display_name: MixGraph
categories: ["Image Processing", "Transformations"]
contributions:
  commands:
    - id: napari-mixgraph.denoise_interpolate
      title: Denoise and resample
      python_name: napari_mixgraph.plugin.denoise._widget:DenoiseWidget
    - id: napari-mixgraph.compare
      title: Compare methods
      python_name: napari_mixgraph.plugin.compare._widget:CompareWidget
    - id: napari-mixgraph.inspect
      title: Inspect the graph
      python_name: napari_mixgraph.plugin.inspector._widget:InspectorWidget
    - id: napari-mixgraph.sample_cell
      title: Open a noisy cell
      python_name: napari_mixgraph.plugin._samples:cell
    - id: napari-mixgraph.sample_volume
      title: Open a noisy volume
      python_name: napari_mixgraph.plugin._samples:volume
    - id: napari-mixgraph.sample_colour
      title: Open a noisy colour image
      python_name: napari_mixgraph.plugin._samples:colour
    - id: napari-mixgraph.sample_mosaic
      title: Open a noisy Bayer mosaic
      python_name: napari_mixgraph.plugin._samples:mosaic
    - id: napari-mixgraph.sample_channels
      title: Open three noisy fluorescence channels
      python_name: napari_mixgraph.plugin._samples:channels
    - id: napari-mixgraph.sample_drift
      title: Open a noisy, drifting time-lapse
      python_name: napari_mixgraph.plugin._samples:drift
    - id: napari-mixgraph.sample_rounds
      title: Open two noisy images to align
      python_name: napari_mixgraph.plugin._samples:rounds
    - id: napari-mixgraph.write
      title: Save with pixel sizes, axes, channels and recipe
      python_name: napari_mixgraph.plugin.layers._writer:write_layers
    - id: napari-mixgraph.read
      title: Open with pixel sizes, axes and channels
      python_name: napari_mixgraph.plugin.layers._reader:get_reader
  readers:
    # A plain ".tif" is left to napari, which would otherwise ask which reader to use for each.
    - command: napari-mixgraph.read
      filename_patterns: ["*.ome.tif", "*.ome.tiff", "*.companion.ome", "*.ome.zarr", "*.nd2", "*.czi", "*.lif"]
      accepts_directories: true
  writers:
    # With two kinds of layer, these rank after napari's own writer, which so keeps a plain ".tif".
    - command: napari-mixgraph.write
      display_name: OME-TIFF
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.tif", ".ome.tiff"]
    - command: napari-mixgraph.write
      display_name: OME-Zarr
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.zarr", ".zarr"]
    - command: napari-mixgraph.write
      display_name: ImageJ TIFF
      layer_types: ["image*", "labels*"]
      filename_extensions: [".tif", ".tiff"]
  widgets:
    - command: napari-mixgraph.denoise_interpolate
      display_name: Denoise and resample
    - command: napari-mixgraph.compare
      display_name: Compare methods
    - command: napari-mixgraph.inspect
      display_name: Inspect the graph
  sample_data:
    - command: napari-mixgraph.sample_cell
      key: cell
      display_name: Noisy cell (2-D)
    - command: napari-mixgraph.sample_volume
      key: volume
      display_name: Noisy shells (3-D, unequal spacing)
    - command: napari-mixgraph.sample_colour
      key: colour
      display_name: Noisy tissue (RGB)
    - command: napari-mixgraph.sample_mosaic
      key: mosaic
      display_name: Noisy Bayer mosaic (RGGB)
    - command: napari-mixgraph.sample_channels
      key: channels
      display_name: Noisy cells (3 fluorescence channels)
    - command: napari-mixgraph.sample_drift
      key: drift
      display_name: Noisy cells (drifting time-lapse)
    - command: napari-mixgraph.sample_rounds
      key: rounds
      display_name: Noisy cells (two rounds to align)
  menus:
    napari/layers/filter:
      - command: napari-mixgraph.denoise_interpolate
    napari/layers/transform:
      - command: napari-mixgraph.denoise_interpolate
    napari/layers/measure:
      - command: napari-mixgraph.compare
    napari/layers/visualize:
      - command: napari-mixgraph.inspect
