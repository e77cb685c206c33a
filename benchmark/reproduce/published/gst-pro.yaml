# As printed in GST-Pro's paper, misprints included. Nothing here was measured by us.
format_version: 1
tables:
  gst-pro-2:
    scale: 100
    columns: [AUROC 10%, AUROC 30%, AUROC 50%, AUPRC 10%, AUPRC 30%, AUPRC 50%]
    parts:
      - datasets: [swat]
        rows:
          LSTM-VAE (naive): [79.6±0.4, 79.6±0.4, 78.9±2.1, 68.6±0.8, 67.7±3.6, 58.9±13.3]
          OmniAnomaly (naive): [82.9±0.4, 80.0±3.8, 79.9±4.3, 73.1±2.6, 56.7±20.9, 56.1±24.1]
          GDN (naive): [70.8±18.5, 71.0±17.5, 69.9±16.6, 49.3±33.8, 49.9±34.2, 48.3±32.5]
          LSTM-VAE (mean): [80.2±1.5, 79.9±0.4, 79.9±0.4, 69.1±0.4, 67.2±2.1, 64.8±3.6]
          OmniAnomaly (mean): [81.6±0.8, 81.6±0.8, 80.9±0.7, 67.4±3.5, 67.8±6.1, 63.2±5.4]
          GDN (mean): [71.7±15.6, 77.2±11.5, 76.1±11.4, 47.7±32.3, 57.2±25.3, 45.8±21.6]
          LSTM-VAE (spline): [79.9±0.3, 79.4±0.9, 79.6±0.5, 68.9±0.4, 64.7±8.6, 68.6±0.9]
          OmniAnomaly (spline): [82.1±0.6, 74.4±0.4, 74.0±0.4, 69.6±0.7, 26.2±2.8, 26.6±2.4]
          GDN (spline): [69.7±17.0, 68.6±15.5, 63.5±16.8, 47.0±31.9, 48.4±33.0, 35.5±32.2]
          GST-Pro: [85.5±0.3, 86.3±0.3, 86.2±0.7, 73.3±0.6, 69.0±0.4, 67.0±1.6]
  gst-pro-3:
    scale: 100
    columns: [AUROC 10%, AUROC 30%, AUROC 50%, AUPRC 10%, AUPRC 30%, AUPRC 50%]
    parts:
      - datasets: [wadi]
        rows:
          LSTM-VAE (naive): [50.3±6.5, 50.2±4.3, 49.4±3.2, 14.3±8.8, 13.4±8.8, 16.0±3.4]
          OmniAnomaly (naive): [54.7±0.8, 54.1±0.8, 54.1±2.5, 22.1±1.5, 17.2±5.5, 19.6±2.7]
          GDN (naive): [48.4±1.2, 48.4±1.5, 48.1±1.1, 6.3±1.2, 5.0±0.1, 6.0±1.4]
          LSTM-VAE (mean): [47.0±3.8, 48.5±2.0, 49.6±1.3, 7.9±5.3, 7.2±2.0, 7.1±2.7]
          OmniAnomaly (mean): [56.3±1.4, 60.5±0.8, 63.6±14.0, 19.8±1.2, 17.1±1.5, 14.0±1.2]
          GDN (mean): [48.4±0.4, 48.6±0.6, 49.5±0.4, 5.4±0.6, 5.3±0.1, 5.4±0.1]
          LSTM-VAE (spline): [47.9±2.6, 50.5±2.1, 49.7±1.9, 11.9±5.1, 13.0±5.2, 11.2±0.4]
          OmniAnomaly (spline): [52.7±1.2, 53.1±1.2, 56.0±4.7, 17.7±0.7, 15.9±5.1, 18.3±0.6]
          GDN (spline): [48.0±0.5, 47.1±0.5, 45.9±0.9, 5.4±0.5, 5.3±0.4, 5.3±0.4]
          GST-Pro: [73.9±0.6, 74.2±0.4, 72.6±0.4, 37.3±0.2, 37.0±0.6, 34.8±0.6]
  gst-pro-4:
    scale: 100
    columns: [AUROC 0%, AUROC 50%, AUPRC 0%, AUPRC 50%]
    parts:
      - datasets: [swat]
        rows:
          GST-Pro: [85.54, 86.21, 73.31, 66.96]
          w/o SP: [83.70, 82.74, 63.76, 55.83]
          w/o TP: [83.55, 81.52, 63.71, 54.64]
          ReconPCA: [83.29, 79.11, 59.69, 44.35]
          DistKmeans: [77.88, 77.03, 67.36, 65.61]
  gst-pro-5:
    scale: 100
    columns: [AUROC 0%, AUROC 50%, AUPRC 0%, AUPRC 50%]
    parts:
      - datasets: [wadi]
        rows:
          GST-Pro: [73.34, 72.64, 37.21, 34.80]
          w/o SP: [73.29, 71.26, 27.02, 25.82]
          w/o TP: [73.54, 71.22, 27.08, 25.64]
          ReconPCA: [64.83, 62.14, 19.79, 15.74]
          DistKmeans: [53.68, 54.86, 16.72, 14.77]
  gst-pro-roc:
    quoted: true
    columns: [AUROC]
    parts:
      - datasets: [swat, wadi]
        rows:
          GST-Pro: [0.854, 0.733]
  gst-pro-missing:
    quoted: true
    columns: [AUROC]
    parts:
      - datasets: [swat]
        rows:
          70% missing: [0.856]
      - datasets: [wadi]
        rows:
          90% missing: [0.629]
