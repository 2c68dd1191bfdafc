# Steps as a graph: `hash` and `save` start together, and `report` waits for both.
name: pipeline
description: Save a text and report its digest.

inputs:
  text: { type: string, default: hello }

steps:
  - id: hash
    needs: []
    action: crypto.hash
    with: { data: "${{ inputs.text }}" }

  - id: save
    needs: []
    action: fs.write
    with: { path: "${{ run.id }}.txt", content: "${{ inputs.text }}" }
    retry: { max: 3, delay: 1s }
    timeout: 30s
    on_crash: retry

  - id: report
    needs: [hash, save]
    action: notify
    with: { message: "Saved ${{ steps.save.output.size }} bytes." }

outputs:
  sha256: ${{ steps.hash.output.hash }}
