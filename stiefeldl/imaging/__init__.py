"""Image files, patches, denoising and deblurring."""
